"""The paper's algorithms in plain Python, in terms of instances. `routing` runs them."""
