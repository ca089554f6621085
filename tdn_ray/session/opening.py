"""Opening the kind of session that the settings call for."""

from collections.abc import Callable
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.session.grouped import GroupedSession
from tdn_ray.session.session import Session
from tdn_ray.session.single import SingleSession
from tdn_ray.session.state import SessionState


def open_session(
    settings: Settings,
    execution: Execution,
    saved: SessionState | None = None,
    engine_at: Callable[[Any], Any] | None = None,
) -> Session:
    kind = GroupedSession if settings.is_grouped else SingleSession
    return kind(settings, execution, saved, engine_at)
