"""The input formats. Each gives a `Table`."""
