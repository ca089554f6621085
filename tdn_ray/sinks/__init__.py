"""Where answers go: records, the report, a graph file, advice, progress and metrics."""
