"""The actors, and the code that starts and calls them."""
