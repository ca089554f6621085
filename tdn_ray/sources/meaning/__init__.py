"""What a table's cells mean: which column is which, labels, times and order."""
