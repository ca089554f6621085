"""How large a piece to send, going by how long the last ones took. It changes no answer."""

import time

_FASTEST_GROWTH = 4


class PieceSizer:
    def __init__(self, largest: int, seconds: float) -> None:
        self._seconds = seconds
        self.size, self._largest = 16, largest  # in arrivals or answers, whichever are more
        self.start()

    def start(self) -> None:
        """The engine has been idle until now."""
        self._since = time.perf_counter()

    def finish(self, size: int) -> None:
        seconds = max(time.perf_counter() - self._since, 1e-9)
        self.start()
        # A piece that the input cut short says nothing about a full one, unless it was slow.
        if _FASTEST_GROWTH * size >= self.size or seconds > self._seconds:
            fitting = min(size, self.size) * min(_FASTEST_GROWTH, self._seconds / seconds)
            self.size = int(min(max(fitting, 4), self._largest))
