"""Nodes' weights, and whether they may be seeds, by label id."""

import numpy as np

from tdn_ray.model.arrays import Array, grown
from tdn_ray.model.pieces import NO_ATTRIBUTES


class AttributeTable:
    """Attributes travel with the edges that need them. Under the plain measure it stays empty.

    An id passes to another label only after its last edge has expired, so a piece's attributes
    can be taken in before any of the piece is played.
    """

    def __init__(self) -> None:
        self.by_label, self.heaviest = NO_ATTRIBUTES, 1

    def update(self, attributes: Array) -> None:
        if len(attributes):
            if (needed := int(attributes["label"].max()) + 1) > len(self.by_label):
                self.by_label = grown(self.by_label, 2 * needed)
            self.by_label[attributes["label"]] = attributes
            self.heaviest = max(self.heaviest, int(attributes["weight"].max()))

    def of(self, *labels: Array) -> Array:
        if not len(self.by_label):
            return NO_ATTRIBUTES
        return self.by_label[np.concatenate(labels)]
