"""The compiled code, and the Python that owns its arrays.

`graph` has the live graph, `sieve` the paper's sieve, and `measures` lazy greedy on any objective.
`compiler` sets numba up: `compiler/jit.py` says what a kernel may do. The modules beside them are
small building blocks.

Kernels keep their state in records (`model/arrays.py`). A kernel reads a field as `counts.nodes`,
and Python reads it as `counts["nodes"]`.
"""
