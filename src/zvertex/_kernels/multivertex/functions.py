"""Elementary functions of lanes, good to about 1e-5. The C library's would go lane by lane."""

import math

from zvertex._kernels.jit import inlined_step, step
from zvertex._kernels.multivertex.lanes import (
    Lanes,
    bits_of,
    floor,
    from_bits,
    greater,
    lesser,
    magnitude,
)

_MANTISSA = 2.0**23
_BIAS = 127.0
_LN2 = math.log(2)


@inlined_step
def clipped(x: Lanes, low: float, high: float) -> Lanes:
    """NaN gives `low`."""
    return lesser(greater(x, low), high)


@step
def log(x: Lanes) -> Lanes:
    """For x from 1e-37 to 1e37."""
    exponent = floor(bits_of(x) * (1 / _MANTISSA) + (0.5 - _BIAS))
    mantissa = x * from_bits((_BIAS - exponent) * _MANTISSA)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    return exponent * _LN2 + ratio * (2.0 + square * (2 / 3 + square * 0.412))


@step
def exp(x: Lanes) -> Lanes:
    """Constant beyond ±60, so that products stay clear of overflow and of slow subnormals."""
    x = clipped(x, -60.0, 60.0)
    exponent = floor(x * (1 / _LN2) + 0.5)
    r = x - exponent * _LN2
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120)))))
    return series * from_bits((exponent + _BIAS) * _MANTISSA)


@step
def cosine(angle: Lanes) -> Lanes:
    turns = angle * (0.5 / math.pi)
    x = (0.25 - magnitude(turns - floor(turns + 0.5))) * (2 * math.pi)
    s = x * x
    return x * (1.0 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * (1 / 371000)))))
