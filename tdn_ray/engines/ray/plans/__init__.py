"""Plans: the ways in which the driver shares a piece's work out. `choice.py` lists them."""
