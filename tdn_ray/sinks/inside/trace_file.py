"""`--trace`: a run's spans in Chrome's Trace Event Format, which Perfetto opens.

Each span is a *complete event*, with a start and a duration in microseconds. Those of one thread
must nest. So kinds of span that may overlap others in their process have threads of their own.
"""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from tdn_ray.model.constants import FOREVER
from tdn_ray.model.spans import COORDINATOR, DRIVER, RECOVERY, TASK, TRANSFER, Span, Subject, Trace
from tdn_ray.sinks.files.writing import writing_whole
from tdn_ray.system.notices import log

_THREAD_NAMES = ("work", "transfers", "recoveries")
_THREAD_OF_KIND = {TRANSFER: 1, RECOVERY: 2}  # as places in those names. Any other kind has 0.
_ALL = '"all"'


def write_trace(trace: Trace, path: Path) -> None:
    spans = [*trace.first, *trace.last, *trace.recoveries]
    processes = sorted({DRIVER, *(span[0] for span in spans)}, key=_driver_first)
    # Viewers expect ids as on Linux: a process's first thread has its id, and each is unique.
    ids = {name: 1 + place * len(_THREAD_NAMES) for place, name in enumerate(processes)}
    # Another machine's clock may be behind the driver's, and a viewer drops negative times.
    origin = min([trace.started, *(start for _, _, _, start, _, _ in spans)])
    events = chain(_names(ids, spans), _gap(trace, origin), _complete_events(spans, ids, origin))
    facts = json.dumps({"started": origin, "spans_left_out": trace.left_out})
    with writing_whole(path) as file:
        file.write(b'{"traceEvents": [\n')
        file.write(",\n".join(events).encode())
        file.write(f'\n], "displayTimeUnit": "ms", "otherData": {facts}}}\n'.encode())
    if trace.left_out:
        log.info(
            f"{path} has the start and the end of the run. To keep it small, {trace.left_out:,} "
            "spans in between are left out."
        )


def _driver_first(process: str) -> tuple[bool, bool, int, str]:
    """Sort the driver first, then the coordinator, and then the actors by their numbers."""
    return process != DRIVER, process != COORDINATOR, len(process), process


def _names(ids: dict[str, int], spans: list[Span]) -> Iterator[str]:
    """Yield the metadata events that name and order the processes, and name their threads."""

    def metadata(name: str, process: str, thread: int, /, **arguments: object) -> str:
        place = {"pid": ids[process], "tid": ids[process] + thread}
        return json.dumps({"ph": "M", "name": name, "ts": 0, **place, "args": arguments})

    for process, number in ids.items():
        yield metadata("process_name", process, 0, name=process)
        yield metadata("process_sort_index", process, 0, sort_index=number)
    kinds_in_use = {span[:2] for span in spans}
    threads = {(process, _THREAD_OF_KIND.get(kind, 0)) for process, kind in kinds_in_use}
    for process, thread in sorted(threads):
        yield metadata("thread_name", process, thread, name=_THREAD_NAMES[thread])


def _gap(trace: Trace, origin: float) -> Iterator[str]:
    """Yield an instant event across all processes at the place where spans are left out, if any."""
    if trace.left_out:
        _, _, _, _, end, _ = trace.first[-1]
        name = f"{trace.left_out:,} spans are left out here"
        moment = round((end - origin) * 1e6)
        yield json.dumps({"ph": "i", "s": "g", "name": name, "ts": moment, "pid": 1, "tid": 1})


def _complete_events(spans: list[Span], ids: dict[str, int], origin: float) -> Iterator[str]:
    """Yield an event for each span. Their names are our own, so none needs escaping."""
    for process, kind, name, start, end, subject in spans:
        first = round((start - origin) * 1e6)
        duration = max(0, round((end - origin) * 1e6) - first)
        process_id = ids[process]
        thread_id = process_id + _THREAD_OF_KIND.get(kind, 0)
        arguments = _arguments(subject) if kind == TASK else ""
        yield (
            f'{{"ph":"X","name":"{name}","cat":"{kind}","ts":{first},"dur":{duration},'
            f'"pid":{process_id},"tid":{thread_id}{arguments}}}'
        )


def _arguments(subject: Subject | None) -> str:
    """Return a task's `args`, with the comma before them. An instance is named by its expiry."""
    expiry, shards = subject or (None, None)
    instance = _ALL if expiry is None else str(expiry)
    if expiry == FOREVER:
        instance = '"never expires"'
    shard = _ALL if shards is None else str(shards)
    if isinstance(shards, tuple):
        shard = str(list(shards))
    return f',"args":{{"instance":{instance},"shard":{shard}}}'
