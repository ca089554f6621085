"""A tracker written by the recipe in the manual's Architecture, whose state holds nodes."""

import numpy as np

from tdn_ray.algorithms.algorithm import CursorAlgorithm
from tdn_ray.algorithms.state import Nodes
from tdn_ray.kernels.graph.piece_cursor import next_answer
from tdn_ray.kernels.sieve.scoring import answer_with, list_nodes
from tdn_ray.model.constants import NONE


class Sticky(CursorAlgorithm):
    """Keeps each seed for as long as it is live, and fills free places with the newest nodes."""

    def _resume(self, state):
        self._seeds = state["kept"][0]["seeds"] if state else []

    def _run(self, cursor):
        updater, scratch = self.workspace.updater, self.workspace.scratch
        while next_answer(updater, cursor, 0) != NONE:
            nodes = scratch.found[: list_nodes(updater.graph, scratch, scratch.found)]
            live = self.store.ids_of(nodes).tolist()
            kept = [seed for seed in self._seeds if seed in live]
            self._seeds = list(dict.fromkeys(kept + live[::-1]))[: self.settings.k]
            answer_with(self.workspace, self.store.nodes_of(np.array(self._seeds, int)), cursor)

    def export(self):
        return {"kept": [{"seeds": Nodes(self._seeds)}]}
