"""Where answers go: records, the report, the last step's files, advice, progress and metrics."""
