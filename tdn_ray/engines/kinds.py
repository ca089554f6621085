"""The kinds of engine, each with the parts that it is made from.

One kind holds one graph, and the other holds a graph for each group. A kind's *host* is the object
that holds its graphs in one process, and its *forecast* says when moving to Ray would pay.

Any kind can run in this process, on Ray, or first here and then there. `choice.py` picks which.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic

from tdn_ray.algorithms.settings import KernelSet, Settings
from tdn_ray.engines.engine import Host, OutcomeT, PieceT, QuestionsT, SnapshotT
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.forecast import Forecast, GraphForecast, GroupForecast
from tdn_ray.engines.graph_host import GraphHost, compile_kernels
from tdn_ray.engines.groups.host import GroupHost, compile_group_kernels
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.ray.background import BackgroundStart, EngineOnRay
from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.engines.ray.group_engine import RayGroupEngine
from tdn_ray.engines.snapshots import BEGINNING


@dataclass(frozen=True)
class EngineKind(Generic[PieceT, OutcomeT, SnapshotT, QuestionsT]):
    """The parts that engines need in order to play one kind of piece."""

    beginning: SnapshotT  # the snapshot before the first step
    host: Callable[[Settings, Execution, SnapshotT], Host[PieceT, OutcomeT, SnapshotT, QuestionsT]]
    # Its last argument says whether it may take fewer workers, if a cluster has no more to give.
    ray_engine: Callable[[Settings, Execution, SnapshotT, bool], EngineOnRay]
    forecast: Callable[[Settings, Execution], Forecast]  # for --workers auto
    # Its last argument says whether to include the kernels that start from a saved state.
    compile_kernels: Callable[[KernelSet, bool], None]

    def start_in_background(
        self, settings: Settings, execution: Execution, is_flexible: bool = False
    ) -> BackgroundStart:
        """Start an engine on Ray in another thread.

        An engine that `is_flexible` may take fewer workers, if a cluster has no more to give.
        """
        may_restore = True
        # Compile in this thread, where Ctrl-C can interrupt it.
        self.compile_kernels(settings.kernel_set, may_restore)
        new_engine = partial(self.ray_engine, settings, execution, self.beginning, is_flexible)
        return BackgroundStart(new_engine)


ONE_GRAPH = EngineKind(
    beginning=BEGINNING,
    host=GraphHost,
    ray_engine=RayEngine,
    forecast=GraphForecast,
    compile_kernels=compile_kernels,
)
GROUPS = EngineKind(
    beginning=GroupsSnapshot(),
    host=GroupHost,
    ray_engine=RayGroupEngine,
    forecast=GroupForecast,
    compile_kernels=compile_group_kernels,
)
