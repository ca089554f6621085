"""Tables of nodes in rank: an answer's seeds, and the nodes that reach most by themselves.

A node's `reach` is its spread alone, and `direct` is how many nodes it reaches in one hop.
"""

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import RankedSeed
from tdn_ray.model.labels import Label
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.sinks.text.layout import Column, table_lines
from tdn_ray.sinks.text.safety import printable
from tdn_ray.sinks.text.wording import figure, possible_seed

_LEAST_FIGURE_WIDTH = 9
_MOST_TIES_COUNTED = 10_000


def seed_ranking_lines(ranking: list[RankedSeed], settings: Settings) -> list[str]:
    """List the seeds, each with its own reach and what it adds to those above it."""
    included = set(settings.node_lists.include)
    rows = []
    for rank, seed in enumerate(ranking, 1):
        name = printable(str(seed.label))
        if str(seed.label) in included:
            name += " (included)"
        figures = [figure(each, settings) for each in (seed.direct, seed.reach, seed.adds)]
        rows.append([str(rank), name, *figures])
    return _ranked_table("seed", ["direct", "reaches", "adds"], rows)


def best_alone_lines(graph: LiveGraph, seeds: list[Label], settings: Settings) -> list[str]:
    """List the nodes that reach most by themselves, whether or not they are seeds."""
    # `best` is in falling order of reach. It has one more node than is listed, if the graph has
    # one, so that a tie with the first node that is left out can be seen.
    best = graph.best_alone(seeds)
    listed = best[: settings.most_seeds]
    noun = possible_seed(settings)
    if {node.label for node in listed} == set(seeds):
        lines = [f"No other {noun} reaches more alone than these seeds do."]
    else:
        lines = [
            f"These {noun}s reach most alone:",
            "",
            *_best_alone_table(listed, set(seeds), settings),
            "",
            "The last column is what a node would add to the seeds' spread.",
        ]

    if len(best) > len(listed):
        runner_up = best[-1]
        # If the runner-up reaches less than every listed node, nothing is added.
        if runner_up.reach == best[0].reach:
            lines.append(_tie_for_lead(graph, settings))
        elif runner_up.reach == listed[-1].reach:
            name = printable(str(runner_up.label))
            lines.append(f"There is a tie: {name} reaches as much alone as the last of these.")
    return lines


def _best_alone_table(nodes: list[RankedSeed], seeds: set[Label], settings: Settings) -> list[str]:
    rows = []
    for rank, node in enumerate(nodes, 1):
        row = [str(rank), printable(str(node.label))]
        row += [figure(node.direct, settings), figure(node.reach, settings)]
        if node.label in seeds:
            row += ["yes", ""]
        else:
            row += ["no", figure(node.adds, settings)]
        rows.append(row)
    return _ranked_table("node", ["direct", "reaches", "a seed", "would add"], rows)


def _tie_for_lead(graph: LiveGraph, settings: Settings) -> str:
    """Return a sentence on how many nodes share the highest reach."""
    tied = graph.tied_for_lead(_MOST_TIES_COUNTED + 1)
    count = f"over {_MOST_TIES_COUNTED:,}" if tied > _MOST_TIES_COUNTED else f"{tied:,}"
    return (
        f"There is a tie for the lead, among {count} {possible_seed(settings)}s, so the choice "
        "is arbitrary. A shorter --lifetime may tell them apart."
    )


def _ranked_table(
    label_heading: str, figure_headings: list[str], rows: list[list[str]]
) -> list[str]:
    """Lay out rows that each have a rank, a label and some figures, which all get one width."""
    figure_cells = (cell for _rank, _label, *figures in rows for cell in figures)
    longest = max(map(len, figure_cells), default=0)
    width = max(_LEAST_FIGURE_WIDTH, longest)
    columns = [Column("rank"), Column(label_heading, has_labels=True)]
    columns += [Column(heading, least_width=width) for heading in figure_headings]
    return table_lines(columns, rows)
