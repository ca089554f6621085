"""The HTML report: who mattered, when, and how much."""
