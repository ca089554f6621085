"""How large a piece to send, going by how long the last ones took. It changes no answer."""

_FASTEST_GROWTH = 4


class PieceSizer:
    def __init__(self, largest: int, seconds: float) -> None:
        self._seconds = seconds
        self.size, self._largest = 16, largest  # in arrivals or answers, whichever are more

    def note(self, size: int, seconds: float) -> None:
        # A piece that the input cut short says nothing about a full one, unless it was slow.
        if _FASTEST_GROWTH * size >= self.size or seconds > self._seconds:
            growth = min(_FASTEST_GROWTH, self._seconds / max(seconds, 1e-9))
            self.size = int(min(max(min(size, self.size) * growth, 4), self._largest))
