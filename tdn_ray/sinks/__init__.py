"""Writing answers: records, tables and the report."""
