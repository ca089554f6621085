"""What a whole input is like, and the options that suit it."""
