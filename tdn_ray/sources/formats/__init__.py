"""Each input format as a table of cells."""
