"""How large a piece to send, going by how long the last ones took. It changes no answer."""

import time

_PIECE_SECONDS = 0.25  # long enough to hide a piece's overhead, short enough to feel responsive
_FASTEST_GROWTH = 4


class Pace:
    def __init__(self, largest: int) -> None:
        self.size, self._largest = 16, largest  # in arrivals or reports, whichever are more
        self.start()

    def start(self) -> None:
        """The engine has been idle until now."""
        self._since = time.perf_counter()

    def finish(self, size: int) -> None:
        seconds = max(time.perf_counter() - self._since, 1e-9)
        self.start()
        # A piece that the input cut short says nothing about a full one, unless it was slow.
        if _FASTEST_GROWTH * size >= self.size or seconds > _PIECE_SECONDS:
            fitting = min(size, self.size) * min(_FASTEST_GROWTH, _PIECE_SECONDS / seconds)
            self.size = int(min(max(fitting, 4), self._largest))
