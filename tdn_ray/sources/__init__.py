"""Where interactions come from, and how far they have been read. `source.py` has the interface.

A `Reader` in `reading` takes lines from `bytes`, cells from `tables`, and what those are from
`meaning`.
"""
