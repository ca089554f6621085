"""Reading interactions and writing answers."""
