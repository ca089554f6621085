"""The two classes of actor, and the code that starts and calls them, whatever work they do."""
