"""Answers as tables for people."""

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answer, AnswerBlock, RankedSeed
from tdn_ray.model.interactions import time_texts
from tdn_ray.outputs.text_safety import printable

# Rows are written as they come, so the columns have fixed widths.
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


def final_table(block: AnswerBlock, ranking: list[RankedSeed], settings: Settings) -> bytes:
    """The last answer's seeds in rank, each with its own reach and what it adds to those above."""
    answer = block.last
    if not answer.step:
        return b"There were no interactions.\n"
    time = (
        "" if block.times is None else f" (time {time_texts(block.times[-1:], block.has_dates)[0]})"
    )
    if not ranking:
        return f"At step {answer.step:,}{time} nothing is live.\n".encode()
    labels = [printable(str(seed.label)) for seed in ranking]
    width = min(max(map(len, ["seed", *labels])), 40)
    lines = [
        f"At step {answer.step:,}{time} the seeds reach {answer.spread:,} of "
        f"{answer.live_nodes:,} live nodes.",
        *(
            []
            if answer.upper_bound is None
            else [f"No {settings.k} nodes reach more than {answer.upper_bound:,}."]
        ),
        "",
        f"rank  {'seed':{width}}  {'reaches':>9}  {'adds':>9}",
        *(
            f"{rank:4}  {label:{width}}  {seed.reach:9,}  {seed.adds:9,}"
            for rank, (label, seed) in enumerate(zip(labels, ranking, strict=True), 1)
        ),
    ]
    if not all(seed.adds for seed in ranking):
        lines += ["", "A seed that adds 0 is reached by one above it."]
    if len(ranking) < settings.k:
        lines += ["", f"There are fewer than k = {settings.k} seeds: {_why_fewer(answer)}"]
    return "".join(f"{line}\n" for line in lines).encode()


def _why_fewer(answer: Answer) -> str:
    if answer.spread == answer.live_nodes:
        return "these already reach every live node."
    return (
        "a sieve admits only nodes that add at least its\n"
        "threshold, and no other did. --algorithm greedy fills every place."
    )
