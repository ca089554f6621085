"""Records as Parquet: their Arrow tables, the spool in which those gather, and the file."""
