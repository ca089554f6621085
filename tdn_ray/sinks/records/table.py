"""Answers as tables for people."""

import math
from fractions import Fraction

import pyarrow as pa
from rich.cells import cell_len

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answer, Answers, Explanation, GroupAnswer, RankedSeed
from tdn_ray.model.interactions import TimeScale, moment_texts, time_text
from tdn_ray.model.labels import Label
from tdn_ray.sinks.records.seed_lines import SEED_FIELDS, seed_columns
from tdn_ray.sinks.records.wording import figure
from tdn_ray.sinks.sink import Ending
from tdn_ray.sinks.text_safety import printable
from tdn_ray.system.notices import counted

# Rows are written as they come, so the columns have fixed widths.
_ROW = "{:>9}  {:>20}  {:>8}  {:>11}  {:>10}  {}\n"
TABLE_HEADER = _ROW.format("step", "time", "spread", "upper bound", "live nodes", "seeds").encode()
_INDENT, _GROUP_WIDTH = " " * 11, 12
_GROUPS_SHOWN = 20
_MOST_TIED = 10_000  # that are counted
_SEED_ROW = (
    "{step:>9}  {time:>20}  {rank:>4}  {direct:>8}  {reach:>8}  {adds:>8}  {spread:>8}  {seed}\n"
)
SEED_TABLE_HEADER = _SEED_ROW.format(**{name: name for name in SEED_FIELDS}).encode()


def table_lines(answers: Answers, settings: Settings, width: int | None = None) -> bytes:
    """Given a terminal's `width`, seeds that do not fit go on lines of their own."""
    lines = []
    for answer, time in zip(answers, _times(answers), strict=True):
        spread = figure(answer.spread, settings, separator="")
        bound = _bound_text(answer, settings, separator="")
        figures = answer.step, time, spread, bound, answer.live_nodes
        group = _group_cell(printable(answer.group)) if isinstance(answer, GroupAnswer) else ""
        seeds = [printable(str(seed)) for seed in answer.seeds]
        none = "(no seeds)" if answer.live_nodes else "(nothing is live)"
        line = _ROW.format(*figures, group + (", ".join(seeds) or none))
        if width and seeds and cell_len(line) > width:
            line = _ROW.format(*figures, group).rstrip() + "\n" + _wrapped(seeds, width)
        lines.append(line)
    return "".join(lines).encode()


def with_group_heading(header: bytes) -> bytes:
    """It goes before the last column, which has the seeds."""
    figures, _, seeds = header.rpartition(b"  ")
    return figures + b"  " + _group_cell("group").encode() + seeds


def _group_cell(name: str) -> str:
    return name + " " * max(0, _GROUP_WIDTH - cell_len(name)) + "  "


def _wrapped(labels: list[str], width: int) -> str:
    lines = [_INDENT + labels[0]]
    for label in labels[1:]:
        if cell_len(f"{lines[-1]}, {label},") <= width:
            lines[-1] += f", {label}"
        else:
            lines[-1:] = [f"{lines[-1]},", _INDENT + label]
    return "".join(f"{line}\n" for line in lines)


def _times(answers: Answers) -> list[str]:
    """As dates, where they count from 1970."""
    if answers.times is None:
        return ["-"] * len(answers)
    return moment_texts(answers.times, TimeScale(answers.has_dates, answers.tick))


def seed_table_lines(answers: Answers, settings: Settings) -> bytes:
    columns = seed_columns(answers, printable)
    columns["time"] = columns["date"].fill_null(columns["time"]).fill_null("-")
    rows = pa.table(columns).to_pylist()
    for row in rows:
        for name in ("direct", "reach", "adds", "spread") if settings.measure.is_mean else ():
            row[name] = figure(float(row[name]), settings, separator="")
        if answers.groups:
            row["seed"] = _group_cell(row["group"]) + row["seed"]
    return "".join(map(_SEED_ROW.format_map, rows)).encode()


def final_table(ending: Ending, settings: Settings) -> bytes:
    """The last answer's seeds in rank, each with its own reach and what it adds to those above."""
    answers, answer, ranking = (
        ending.answers,
        ending.answers.last,
        ending.graph.ranking(ending.seeds),
    )
    if not answer.step:
        return b"There were no interactions.\n"
    time = "" if answers.times is None else f" (time {_times(answers[-1:])[0]})"
    if not answer.live_nodes:
        return f"At step {answer.step:,}{time} nothing is live.\n".encode()
    if not ranking:
        has_weights = settings.node_lists.has_weights
        cause = "no candidate reaches any weight" if has_weights else "no candidate is live"
        return f"At step {answer.step:,}{time} there are no seeds: {cause}.\n".encode()
    lists, spread = settings.node_lists, figure(answer.spread, settings)
    reach = f"a weight of {spread}, among" if lists.has_weights else f"{spread} of"
    reach = f"{'on average ' * settings.measure.is_mean}{reach}"
    lines = [
        f"At step {answer.step:,}{time} the seeds reach {reach} {answer.live_nodes:,} live nodes"
        f"{settings.measure.paths_in_words()}."
    ]
    if (bound := ending.graph.certified(answer).upper_bound) is not None:
        lines.append(_verdict(answer, bound, settings))
    lines += ["", *_ranking_lines(ranking, settings)]
    if not all(seed.adds for seed in ranking):
        lines += ["", "A seed that adds 0 reaches nothing that those above it do not."]
    included = set(lists.include)
    if sum(str(seed) not in included for seed in answer.seeds) < settings.k:
        seeds = "new seeds" if included else "seeds"
        why = _why_fewer(answer, settings)
        lines += ["", f"There are fewer than k = {settings.k} {seeds}: {why}"]
    return _text(lines)


def groups_table(ending: Ending, settings: Settings) -> bytes:
    """The largest groups at the last step, each with its seeds in rank."""
    answers = ending.answers.largest_first()
    if not ending.step:
        return b"There were no interactions.\n"
    if not answers:
        return f"At step {ending.step:,} nothing is live.\n".encode()
    rows, shown = (
        [("group", "live nodes", "spread", "upper bound", "seeds, in rank")],
        answers[:_GROUPS_SHOWN],
    )
    for group, answer in zip(shown.group_names(), shown, strict=True):
        graph = ending.graph_of(group)
        seeds = ", ".join(printable(str(each.label)) for each in graph.ranking(answer.seeds))
        proven = _bound_text(graph.certified(answer), settings)
        counts = f"{answer.live_nodes:,}", figure(answer.spread, settings)
        rows.append((printable(str(group)), *counts, proven, seeds or "(no seeds)"))
    widths = [min(max(map(cell_len, column)), 40) for column in zip(*rows, strict=True)]
    time = "" if answers.times is None else f" (time {_times(answers[:1])[0]})"
    what = "the weight that" if settings.node_lists.has_weights else "how many nodes"
    how = " on average" * settings.measure.is_mean + settings.measure.paths_in_words()
    lines = [
        f"At step {ending.step:,}{time}, {counted(len(answers), 'group')} "
        f"{'has' if len(answers) == 1 else 'have'} live edges. The largest come first.",
        f"A spread is {what} the seeds reach{how}. No choice has one above the upper bound.",
        "",
    ]
    for name, *figures, seeds in rows:
        padding = " " * (widths[0] - cell_len(name))
        lines.append("  ".join([name + padding, *map(str.rjust, figures, widths[1:]), seeds]))
    if more := len(answers) - len(shown):
        lines += [
            "",
            f"And {counted(more, 'more group')}. For all of them, give --output FILE.csv.",
        ]
    return _text(lines)


def _bound_text(answer: Answer, settings: Settings, separator: str = ",") -> str:
    """Write the upper bound. One that the seeds attain is rounded as their spread is."""
    if answer.upper_bound is None:
        return "-"
    is_above = answer.upper_bound > answer.spread
    return figure(answer.upper_bound, settings, separator, is_bound=is_above)


def _verdict(answer: Answer, bound: int | float, settings: Settings) -> str:
    """Say how near the best possible the seeds are."""
    k = settings.k
    who = _possible_seed(settings)
    no = "With the included nodes, no" if settings.node_lists.include else "No"
    subject = f"{no} {who} reaches" if k == 1 else f"{no} {k} {who}s reach"
    these = "this is" if k == 1 else "these are"
    limit = f"{subject} more than {figure(bound, settings, is_bound=True)}"
    if answer.spread == bound:
        if figure(bound, settings, is_bound=True) != figure(bound, settings):
            limit = f"{subject} more"
        count = f" {k}" if k == len(answer.seeds) > 1 and not settings.node_lists.include else ""
        return f"{limit}. {these.capitalize()} the best possible{count}."
    tenths = math.ceil(1000 * (1 - Fraction(answer.spread) / Fraction(bound)))
    percent = f"{tenths / 10:g}" if tenths < 100 else math.ceil(tenths / 10)
    return f"{limit}, so {these} within {percent}% of the best possible."


def explanation_text(explanation: Explanation, settings: Settings) -> bytes:
    name = printable(str(explanation.label))
    if not explanation.is_live:
        return _text([f"{name} has no live edge at this step. If it should, check its spelling."])
    direct = figure(explanation.direct, settings)
    reach = figure(explanation.reach, settings)
    lines = [f"{name}: direct {direct}, reach {reach}{settings.measure.paths_in_words()}."]
    if explanation.is_seed:
        lines.append("It is a seed.")
    else:
        kind = "a seed" if explanation.is_candidate else "a candidate"
        adds = figure(explanation.adds, settings)
        lines.append(f"It is not {kind}. It would add {adds} to the seeds' spread.")
    if not explanation.paths:
        other = "other " * explanation.is_seed
        lines.append(f"No {other}seed reaches it{settings.measure.paths_in_words()}.")
    for seed, path in explanation.paths.items():
        route = " -> ".join(printable(str(node)) for node in path)
        lines.append(
            f"Seed {printable(str(seed))} reaches it in {counted(len(path) - 1, 'hop')}: {route}"
            f"{_path_details(explanation, seed)}"
        )
    return _text(lines)


def _path_details(explanation: Explanation, seed: Label) -> str:
    if seed in explanation.chances:
        return f", with chance {explanation.chances[seed]:.4g}"
    if seed in explanation.times:
        return f", at {' then '.join(map(time_text, explanation.times[seed]))}"
    return ""


def _ranking_lines(ranking: list[RankedSeed], settings: Settings) -> list[str]:
    included = set(settings.node_lists.include)
    rows = [["rank", "seed", "direct", "reaches", "adds"]]
    for rank, seed in enumerate(ranking, 1):
        name = printable(str(seed.label))
        if str(seed.label) in included:
            name += " (included)"
        figures = [figure(each, settings) for each in (seed.direct, seed.reach, seed.adds)]
        rows.append([str(rank), name, *figures])
    return _aligned(rows)


def alone_text(ending: Ending, settings: Settings) -> bytes:
    """List the nodes that reach most by themselves, whether or not they are seeds."""
    best = ending.graph.best_alone(ending.seeds)
    nodes = best[: settings.most_seeds]
    seeds = set(ending.seeds)
    kind = _possible_seed(settings)
    if {node.label for node in nodes} == seeds:
        lines = [f"No other {kind} reaches more alone than these seeds do."]
    else:
        rows = [["rank", "node", "direct", "reaches", "a seed", "would add"]]
        for rank, node in enumerate(nodes, 1):
            figures = [figure(node.direct, settings), figure(node.reach, settings)]
            status = ["yes", ""] if node.label in seeds else ["no", figure(node.adds, settings)]
            rows.append([str(rank), printable(str(node.label)), *figures, *status])
        lines = [f"These {kind}s reach most alone:", "", *_aligned(rows), ""]
        lines.append("The last column is what a node would add to the seeds' spread.")
    if len(best) > len(nodes) and best[-1].reach == best[0].reach:
        lines.append(_tie_for_lead(ending, settings))
    elif len(best) > len(nodes) and best[-1].reach == nodes[-1].reach:
        label = printable(str(best[-1].label))
        lines.append(f"There is a tie: {label} reaches as much alone as the last of these.")
    return _text(lines)


def _tie_for_lead(ending: Ending, settings: Settings) -> str:
    tied = ending.graph.tied_for_lead(_MOST_TIED + 1)
    count = f"over {_MOST_TIED:,}" if tied > _MOST_TIED else f"{tied:,}"
    return (
        f"There is a tie for the lead, among {count} {_possible_seed(settings)}s, so the choice "
        "is arbitrary. A shorter --lifetime may tell them apart."
    )


def _aligned(rows: list[list[str]]) -> list[str]:
    """Lay out rows that each have a rank, a label and some figures."""
    width = min(max(len(row[1]) for row in rows), 40)
    room = max(9, *(len(cell) for row in rows for cell in row[2:]))
    lines = []
    for rank, label, *figures in rows:
        cells = [rank.rjust(4), label.ljust(width), *(each.rjust(room) for each in figures)]
        lines.append("  ".join(cells).rstrip())
    return lines


def _why_fewer(answer: Answer, settings: Settings) -> str:
    if answer.spread == answer.live_nodes and not settings.node_lists.has_weights:
        return "these already reach every live node."
    if answer.spread == answer.upper_bound or (
        settings.measure.needs_details and answer.upper_bound
    ):
        return "no other would add anything."
    if answer.upper_bound is None and settings.traits.instances is Instances.NONE:
        return "no other candidate is live."
    return (
        "a sieve admits only nodes that add at least its\n"
        "threshold, and no other did. --algorithm greedy takes any that adds something."
    )


def _possible_seed(settings: Settings) -> str:
    return "candidate" if settings.node_lists.limits_seeds else "node"


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()
