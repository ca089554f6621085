"""Answers as a table for people. Rows are written as they come, so columns have fixed widths."""

from tdn_ray.io.records import time_texts
from tdn_ray.io.text_safety import printable
from tdn_ray.model.answers import AnswerBlock

_ROW = "{:>9}  {:>20}  {:>8}  {:>11}  {:>10}  {}\n"
TABLE_HEADER = _ROW.format("step", "time", "spread", "upper bound", "live nodes", "seeds").encode()


def table_lines(block: AnswerBlock) -> bytes:
    times = ["-"] * len(block) if block.times is None else time_texts(block.times, block.has_dates)
    return "".join(
        _ROW.format(
            answer.step,
            time,
            answer.spread,
            "-" if answer.upper_bound is None else answer.upper_bound,
            answer.live_nodes,
            ", ".join(printable(str(seed)) for seed in answer.seeds) or "(nothing is live)",
        )
        for answer, time in zip(block, times, strict=True)
    ).encode()
