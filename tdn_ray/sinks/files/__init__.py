"""The files that a run writes: their names, who may replace them, and opening them safely."""
