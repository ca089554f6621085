"""From cells to labels, times and numbers, as a `ReadSpec` says. Nothing here guesses."""
