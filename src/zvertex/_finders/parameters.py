"""A method's settings: their names, defaults and checks."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from zvertex._base import checks

Settings = Mapping[str, Any]
KernelCall = tuple[Callable[..., None], tuple[Any, ...]]


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    check: Callable[[str, Any], Any]
    scan: tuple[float, ...] = ()  # the values that tuning tries
    own_kernels: Callable[[], Iterable[Any]] = tuple  # the values that each have a kernel


def positive(name: str, value: Any) -> float:
    return checks.number(name, value, above=0)


def not_negative(name: str, value: Any) -> float:
    return checks.number(name, value, at_least=0)


def proper_fraction(name: str, value: Any) -> float:
    return checks.number(name, value, above=0, below=1)


def ladder(default: float, low: float, high: float) -> tuple[float, ...]:
    """Round values from `low` to `high`, about a quarter apart, with `default` among them."""
    values = (float(f"{default * 1.25**rung:.2g}") for rung in range(-40, 40))
    return tuple(value for value in values if low <= value <= high)


def _power(name: str, value: Any) -> float:
    from zvertex._kernels.weights import MAX_POWER

    return checks.number(name, value, at_least=0, at_most=MAX_POWER)


def _ties(name: str, value: Any) -> str:
    from zvertex._kernels.ties import TIES

    return checks.choice(name, value, TIES)


TIES = Parameter("ties", "heaviest", _ties)


def weight_parameters(
    power: float = 1.0, cap: float | None = None, min_pt: float = 0.0
) -> tuple[Parameter, ...]:
    return (
        Parameter("power", power, _power),
        Parameter("cap", cap, lambda name, value: None if value is None else positive(name, value)),
        Parameter("min_pt", min_pt, not_negative),
    )
