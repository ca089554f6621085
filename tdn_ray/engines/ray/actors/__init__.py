"""The two actors, and the code that starts and calls them. None of it knows what work they do."""
