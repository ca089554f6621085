"""How much memory greedy takes under a chance or a fade, for telling users beforehand.

The figures are rounded up from the benchmark's. docs/guides/service.md gives them as a formula.
"""

BYTES_AT_START = 250_000_000  # of Python, the libraries and the buffers for reading
BYTES_AN_INTERACTION = 30  # in the log and in the table of pairs, with the log's spare room
BYTES_A_RUN = 50  # more, for an interaction whose step, lifetime or chance is not the last one's
BYTES_A_NODE = 110  # for working out answers
BYTES_A_LABEL = 90  # for a node with a short label, in the process that reads the stream


def bytes_for_graph(interactions: float, nodes: float, runs: float = 0) -> float:
    """Return about the most memory that so many live interactions and nodes take."""
    node_bytes = nodes * (BYTES_A_NODE + BYTES_A_LABEL)
    return interactions * BYTES_AN_INTERACTION + runs * BYTES_A_RUN + node_bytes


def bytes_in_words(count: float) -> str:
    """Write an estimate of memory to two digits.

    >>> bytes_in_words(263e6), bytes_in_words(4.56e9), bytes_in_words(1234e9)
    ('260 MB', '4.6 GB', '1,200 GB')
    """
    rounded = float(f"{count:.2g}")
    if rounded < 1e9:
        return f"{rounded / 1e6:,g} MB"
    return f"{rounded / 1e9:,g} GB"
