"""Where an algorithm runs: in this process, or on Ray actors."""
