"""The engines' parts for greedy on the mean spread, whose state is just a log of rows."""
