"""The tracking algorithms, one to a file. `registry` lists them."""
