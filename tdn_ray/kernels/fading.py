"""How an interaction's chance fades with its age, which is counted in steps."""

import numpy as np

from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Array


@inline
def share_left(age: int, half_life: float) -> float:
    """Return the share of its chance that an interaction has left at this age."""
    return np.exp2(-age / half_life)


@entry
def fade(chances: Array, ages: Array, half_life: float) -> None:
    """Lower each chance for its age, to the last bit as kernels do. numpy may round otherwise."""
    for index in range(len(chances)):
        chances[index] *= share_left(ages[index], half_life)
