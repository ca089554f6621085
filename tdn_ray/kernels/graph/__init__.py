"""The live graph, and playing a piece of the stream into it."""
