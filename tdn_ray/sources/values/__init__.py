"""How single values are written: labels, dates, numbers, lists and the names of columns."""
