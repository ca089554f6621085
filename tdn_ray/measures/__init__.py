"""What seeds are worth. Rankings, explanations, queries and drawings all ask a `Measure`."""
