"""Views inside a run: the algorithm's instances, and what each process did."""
