"""Taking a stream through an engine: steps, labels, the loop, stopping and checkpoints."""
