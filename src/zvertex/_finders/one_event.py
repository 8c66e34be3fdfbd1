"""What the methods' functions of one event share."""

from typing import NamedTuple

import numpy as np

from zvertex._types import Doubles

_ADDRESSED: list[Doubles] = []  # compiled code may outlive the finder that it came from


class Vertex(NamedTuple):
    z: float
    z_err: float
    confidence: float


def uncacheable(*values: float) -> Doubles:
    """The values in an array that compiled code reaches by its address, because it is strided.

    numba refuses to cache such code, with a warning. Otherwise a user's loop with `cache=True`
    would silently keep the settings of its first run.
    """
    array = np.repeat(np.array([*values, 0.0]), 2)[::2]
    _ADDRESSED.append(array)
    return array
