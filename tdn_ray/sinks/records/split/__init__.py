"""`--split-output`: a file of records for each slice of the stream's time."""
