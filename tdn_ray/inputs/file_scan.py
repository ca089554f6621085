"""A first pass over an input that can be read twice: its faults, its order and its rows."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

from tdn_ray.inputs.kept_rows import KeptRows
from tdn_ray.inputs.meaning.late import running_peaks
from tdn_ray.inputs.parsing import Parsed, ParsePass, PassState
from tdn_ray.system.notices import InputError

PassMaker = Callable[[ExitStack, PassState, bool], ParsePass]  # the last says to give no notices


class FileScan:
    def __init__(
        self, new_pass: PassMaker, start: PassState, latest: float | None, has_parts: bool
    ) -> None:
        """`latest` is the time of the last row before `start`."""
        self._new_pass, self._start, self.kept = new_pass, start, KeptRows()
        self.first_disorder: str | None = None  # where a row is earlier than one before it
        self.states: dict[int, PassState] = {}  # where a later run could start, by the rows before
        with ExitStack() as exits:
            self.done = done = new_pass(exits, start, False)
            for parsed in done.chunks():
                if parsed is not None and len(parsed.time):
                    peaks = running_peaks(parsed.time, latest)
                    latest, late = peaks[-1], parsed.places[parsed.time < peaks]
                    if len(late) and not self.first_disorder:
                        part = f" of {done.bad_rows.name}" * has_parts
                        self.first_disorder = f"{done.bad_rows.place_name} {late[0]}{part}"
                    self.kept.add(parsed)
                if state := done.state:
                    self.states[state.rows] = state

    def chunks(self) -> Iterator[Parsed]:
        """The rows that were checked, and none that have been added since."""
        if self.kept.is_whole:
            yield from self.kept
            return
        left = self.done.rows - self._start.rows
        with ExitStack() as exits:
            again = self._new_pass(
                exits, self._start._replace(times=self.done.times.findings), True
            )
            for parsed in filter(None, again.chunks()):
                yield parsed.part(slice(left))
                left -= len(parsed.time)
                if left <= 0:
                    return
        name = self.done.bad_rows.name
        raise InputError(f"{name} shrank while it was being read. Run on a copy.")
