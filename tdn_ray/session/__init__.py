"""From labelled rows to pieces for an engine, and from its outcomes to labelled answers."""
