"""Signs of a run's health: metrics for Prometheus, and a status line."""
