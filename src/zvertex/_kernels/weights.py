"""Track weights from pT."""

import numpy as np

from zvertex._jit import kernel, step
from zvertex._types import Array, Doubles

MAX_POWER = 16


@step
def weigh_into(pt: Array, power: float, cap: float, min_pt: float, out: Doubles) -> None:
    """min(pT, cap)^power, or 0 for a pT that is below `min_pt`, zero or not finite."""
    halves = 2 * power
    if halves == int(min(halves, 16)):
        # pow() would cost more than the whole search; products and a root are vectorised.
        bits = int(halves)
        for i in range(len(pt)):
            raw = np.float64(pt[i])
            usable = (raw >= min_pt) & (raw > 0) & (raw < np.inf)
            x = raw if raw < cap else cap
            square = x * x
            weight = (x if bits & 2 else 1.0) * (square if bits & 4 else 1.0)
            weight *= square * square if bits & 8 else 1.0
            weight *= (square * square) * (square * square) if bits & 16 else 1.0
            if bits & 1:
                weight *= np.sqrt(x)
            out[i] = weight if usable else 0.0
    else:
        for i in range(len(pt)):
            raw = np.float64(pt[i])
            out[i] = min(raw, cap) ** power if raw >= min_pt and 0 < raw < np.inf else 0.0


@kernel
def weigh(pt: Array, power: float, cap: float, min_pt: float, out: Doubles) -> None:
    weigh_into(pt, power, cap, min_pt, out)
