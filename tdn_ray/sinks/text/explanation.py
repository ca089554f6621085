"""`--explain`: sentences on what one node reaches, and on which seeds reach it."""

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Explanation
from tdn_ray.model.labels import Label
from tdn_ray.model.times import time_text
from tdn_ray.sinks.text.safety import printable
from tdn_ray.sinks.text.wording import as_text, figure
from tdn_ray.system.notices import counted


def explanation_text(explanation: Explanation, settings: Settings) -> str:
    """Say what the node reaches, what it would add, and by which paths the seeds reach it."""
    name = printable(str(explanation.label))
    if not explanation.is_live:
        return f"{name} has no live edge at this step. If it should, check its spelling.\n"

    which_paths = settings.measure.paths_in_words()
    direct = figure(explanation.direct, settings)
    reach = figure(explanation.reach, settings)
    lines = [f"{name}: direct {direct}, reach {reach}{which_paths}."]
    if explanation.is_seed:
        lines.append("It is a seed.")
    else:
        role = "a seed" if explanation.is_candidate else "a candidate"
        adds = figure(explanation.adds, settings)
        lines.append(f"It is not {role}. It would add {adds} to the seeds' spread.")

    knows_paths = settings.measure.own_function is None
    if knows_paths and not explanation.paths:
        no_seed = "No other seed" if explanation.is_seed else "No seed"
        lines.append(f"{no_seed} reaches it{which_paths}.")
    lines += [_path_line(explanation, seed) for seed in explanation.paths]
    return as_text(lines)


def _path_line(explanation: Explanation, seed: Label) -> str:
    """Describe the path from one seed, with its chance or its times if the measure has those."""
    path = explanation.paths[seed]
    hops = counted(len(path) - 1, "hop")
    route = " -> ".join(printable(str(node)) for node in path)
    line = f"Seed {printable(str(seed))} reaches it in {hops}: {route}"
    if seed in explanation.chances:
        return f"{line}, with chance {explanation.chances[seed]:.4g}"
    if seed in explanation.times:
        times = " then ".join(map(time_text, explanation.times[seed]))
        return f"{line}, at {times}"
    return line
