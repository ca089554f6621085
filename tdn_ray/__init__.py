"""Track the k nodes that together reach the most others, in a stream of fading interactions.

The names in `__all__` are the public interface. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tdn_ray.system.notices import FunctionError, InputError, RunError, SettingsError, TdnRayError
from tdn_ray.system.version import VERSION

if TYPE_CHECKING:
    from tdn_ray.api.commands import compare, report, scale, track
    from tdn_ray.api.events import SeedEvents
    from tdn_ray.api.frames import to_frame
    from tdn_ray.api.reading import InteractionStream, read_interactions
    from tdn_ray.api.top import top
    from tdn_ray.api.tracker import Tracker
    from tdn_ray.model.answers import (
        Answer,
        Explanation,
        GroupAnswer,
        GroupSeedRecord,
        RankedSeed,
        ReachedNode,
        SeedRecord,
    )
    from tdn_ray.model.seed_events import SeedEvent
    from tdn_ray.run.summary import RunSummary

__version__ = VERSION
__all__ = [
    "Answer",
    "Explanation",
    "FunctionError",
    "GroupAnswer",
    "GroupSeedRecord",
    "InputError",
    "InteractionStream",
    "RankedSeed",
    "ReachedNode",
    "RunError",
    "RunSummary",
    "SeedEvent",
    "SeedEvents",
    "SeedRecord",
    "SettingsError",
    "TdnRayError",
    "Tracker",
    "compare",
    "read_interactions",
    "report",
    "scale",
    "to_frame",
    "top",
    "track",
]

# Imported on first use, so that `tdn-ray --help` does not wait for numba.
_HOMES = {
    "Answer": "model.answers",
    "Explanation": "model.answers",
    "GroupAnswer": "model.answers",
    "GroupSeedRecord": "model.answers",
    "InteractionStream": "api.reading",
    "RankedSeed": "model.answers",
    "ReachedNode": "model.answers",
    "RunSummary": "run.summary",
    "SeedEvent": "model.seed_events",
    "SeedEvents": "api.events",
    "SeedRecord": "model.answers",
    "Tracker": "api.tracker",
    "compare": "api.commands",
    "read_interactions": "api.reading",
    "report": "api.commands",
    "scale": "api.commands",
    "to_frame": "api.frames",
    "top": "api.top",
    "track": "api.commands",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
