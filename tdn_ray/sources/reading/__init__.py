"""One pass over an input: opening it, parsing its rows and putting them in time order."""
