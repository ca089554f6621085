"""Where interactions come from, and how far they have been read.

`source.py` has what a session is fed from, and `stream.py` a user's input as other folders know it.
Reading goes in steps, each with its folder: `transport` gives lines, `formats` gives cells,
`detect` decides on a spec or asks, `parse` follows the spec, and `stages` put the rows in order.
"""
