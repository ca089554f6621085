"""The one loop from a source through a session to sinks, those who run it, and checkpoints."""
