"""What a method is: named, checked settings and a way to run them on tracks."""

import abc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from zvertex import _checks
from zvertex._arrays import as_floats
from zvertex._errors import UsageError, suggest
from zvertex._kernels.weights import MAX_POWER, weigh
from zvertex._threads import for_pieces, run_kernel
from zvertex._tracks import Tracks
from zvertex._types import Array, Doubles
from zvertex.estimators._sorted import sorted_events

Settings = Mapping[str, Any]
Columns = dict[str, Array]
KernelCall = tuple[Callable[..., None], tuple[Any, ...]]


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    check: Callable[[str, Any], Any]
    scan: tuple[float, ...] = ()  # the values that tuning tries


def positive(name: str, value: Any) -> float:
    return _checks.number(name, value, above=0)


def not_negative(name: str, value: Any) -> float:
    return _checks.number(name, value, at_least=0)


def share(name: str, value: Any) -> float:
    return _checks.number(name, value, above=0, below=1)


def ladder(default: float, low: float, high: float) -> tuple[float, ...]:
    """Round values from `low` to `high`, about a quarter apart, with `default` among them."""
    values = (float(f"{default * 1.25**rung:.2g}") for rung in range(-40, 40))
    return tuple(value for value in values if low <= value <= high)


def weight_parameters(
    power: float = 1.0, cap: float | None = None, min_pt: float = 0.0
) -> tuple[Parameter, ...]:
    return (
        Parameter("power", power, partial(_checks.number, at_least=0, at_most=MAX_POWER)),
        Parameter("cap", cap, lambda name, value: None if value is None else positive(name, value)),
        Parameter("min_pt", min_pt, not_negative),
    )


def weight_arguments(settings: Settings) -> tuple[float, float, float]:
    """Power, cap and least pT as the kernels take them; 1 for every track if unweighted."""
    return settings.get("power", 0.0), settings.get("cap") or np.inf, settings["min_pt"]


def weights_of(tracks: Tracks, settings: Settings, threads: int = 1) -> Array:
    arguments = weight_arguments(settings)
    if arguments == (1.0, np.inf, 0.0):
        return tracks.pt
    weights = np.empty(len(tracks.pt))

    def work(first: int, stop: int) -> None:
        rows = slice(tracks.offsets[first], tracks.offsets[stop])
        weigh(tracks.pt[rows], *arguments, weights[rows])

    for_pieces(work, tracks.offsets, threads)
    return as_floats(weights)


@dataclass(frozen=True)
class Method(abc.ABC):
    name: str
    parameters: tuple[Parameter, ...]

    @abc.abstractmethod
    def run(self, tracks: Tracks, settings: Settings, threads: int) -> Columns:
        """Per event at least `z`, which is NaN where nothing was found."""

    def run_many(self, tracks: Tracks, trials: Sequence[Settings]) -> Doubles:
        """z[trial, event]."""
        return np.array([self.run(tracks, settings, 1)["z"] for settings in trials])

    def note(self, settings: Settings) -> str:
        """What a reader of this method's scores must know, if anything."""
        return ""

    def complete(self, given: Settings) -> dict[str, Any]:
        """The given settings, checked, with defaults for the rest."""
        known = {parameter.name: parameter for parameter in self.parameters}
        if not isinstance(given, Mapping):
            raise UsageError(f"The settings of {self.name} must map names to values.")
        for key in given:
            if key not in known:
                raise UsageError(f"{self.name} has no setting {key!r}.{suggest(str(key), known)}")
        return {
            name: parameter.check(f"{self.name}.{name}", given.get(name, parameter.default))
            for name, parameter in known.items()
        }


@dataclass(frozen=True)
class WeightedMethod(Method):
    """`call` gives a kernel(offsets, z, weights, *arguments, out) and its arguments."""

    call: Callable[[Settings], KernelCall]

    def run(self, tracks: Tracks, settings: Settings, threads: int) -> Columns:
        kernel, arguments = self.call(settings)
        weights = weights_of(tracks, settings, threads)
        z = run_kernel(kernel, tracks.offsets, tracks.z, weights, *arguments, threads=threads)
        return {"z": z}


@dataclass(frozen=True)
class SuiteMethod(Method):
    """An unweighted estimator. `call` gives one of the suite's kernels and its options."""

    call: Callable[[Settings], KernelCall]
    remark: str = ""  # may refer to settings, as in "{shift}"

    def run(self, tracks: Tracks, settings: Settings, threads: int) -> Columns:
        kernel, options = self.call(settings)
        z, _ = sorted_events(tracks.offsets, tracks.z, weights_of(tracks, settings), threads)
        return {"z": run_kernel(kernel, tracks.offsets, z, options, threads=threads)}

    def note(self, settings: Settings) -> str:
        return self.remark.format_map(settings)

    def complete(self, given: Settings) -> dict[str, Any]:
        settings = super().complete(given)
        self.call(settings)  # checks the settings that depend on each other
        return settings
