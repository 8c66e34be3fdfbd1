"""Range checks for arguments and settings."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from zvertex._base.errors import UsageError, suggest


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """`value` as a finite float within the given bounds."""
    x = math.nan
    if isinstance(value, float | int | Real) and not isinstance(value, bool):
        x = math.inf if isinstance(value, int) and value.bit_length() > 1000 else float(value)
    if (
        math.isfinite(x)
        and (above is None or x > above)
        and (at_least is None or x >= at_least)
        and (below is None or x < below)
        and (at_most is None or x <= at_most)
    ):
        return x
    bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    wanted = " and ".join(f"{word} {at:g}" for word, at in bounds.items() if at is not None)
    raise UsageError(f"{name} must be a finite number {wanted}".rstrip() + f", not {value!r}.")


def integer(name: str, value: object, *, at_least: int, at_most: int | None = None) -> int:
    if isinstance(value, int | Integral) and not isinstance(value, bool):
        whole = int(value)
        if whole >= at_least and (at_most is None or whole <= at_most):
            return whole
    wanted = f"of at least {at_least}" if at_most is None else f"from {at_least} to {at_most}"
    raise UsageError(f"{name} must be a whole number {wanted}, not {value!r}.")


def choice(name: str, value: object, known: Collection[str]) -> str:
    if isinstance(value, str) and value in known:
        return value
    raise UsageError(f"Unknown {name} {value!r}.{suggest(str(value), known)}")


def flag(name: str, value: object) -> bool:
    if value in (True, False):
        return bool(value)
    raise UsageError(f"{name} must be true or false, not {value!r}.")
