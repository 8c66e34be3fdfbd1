"""Tuning by a scan over a grid of settings."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import UsageError, warn
from zvertex._evaluate.tune import fold_sums
from zvertex._evaluate.tune.folds import N_FOLDS
from zvertex._finders.method import Method
from zvertex._finders.parameters import Settings
from zvertex._finders.registry import method_named
from zvertex._types import Array, Doubles

_WEIGHT_AXES: dict[str, tuple[float | None, ...]] = {
    "power": (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0),
    "cap": (5.0, 10.0, 20.0, 40.0, 80.0, None),
}
_MAX_TRIALS = 20_000
_NOTABLE_LOSS = 0.03
_LEAST_TO_SMOOTH = 6


@dataclass(frozen=True)
class Scan:
    """The trials are every point of the grid and, last, the settings that tuning starts from."""

    method: str
    start: Settings
    axes: Mapping[str, tuple[Any, ...]]

    @staticmethod
    def of(
        method: Method, start: Settings, tune_weights: bool, given: Mapping[str, Sequence[Any]]
    ) -> "Scan":
        weights = _WEIGHT_AXES if tune_weights and "power" in start else {}
        axes: dict[str, tuple[Any, ...]] = {
            # Three axes multiply, so the main one then takes every other value.
            **{p.name: p.scan[:: 2 if weights else 1] for p in method.parameters if p.scan},
            **weights,
        }
        for name in given.keys() & start.keys():
            listed = given[name] if np.iterable(given[name]) else [given[name]]
            if isinstance(start[name], Mapping):
                raise UsageError(f"{method.name} learns its {name}, which cannot be scanned.")
            values = {method.complete({**start, name: value})[name] for value in listed}
            if not values or any(isinstance(value, str | bool) for value in values):
                raise UsageError(f"A scan of {name} needs a list of numbers.")
            axes[name] = tuple(
                sorted(values, key=lambda value: math.inf if value is None else value)
            )
        if not axes:
            raise UsageError(f"{method.name} has nothing to tune. Choose another, or give --scan.")
        if math.prod(map(len, axes.values())) > _MAX_TRIALS:
            raise UsageError(f"The scan of {method.name} has over {_MAX_TRIALS} points. Thin it.")
        return Scan(
            method.name, start, dict(sorted(axes.items(), key=lambda a: list(start).index(a[0])))
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def trials(self) -> list[Settings]:
        points = itertools.product(*self.axes.values())
        grid = [{**self.start, **dict(zip(self.axes, point, strict=True))} for point in points]
        return [*grid, self.start]

    def positions(self, tracks: Tracks) -> Doubles:
        """z[trial, event]."""
        method = method_named(self.method)
        return np.array([method.run(tracks, settings)["z"] for settings in self.trials()])

    def conclude(self, sums: Array, objective: str) -> tuple[Settings, dict[str, Any]]:
        """The best settings and their record, from sums[fold, trial]."""
        total = sums.sum(axis=0)
        best = self._best(total, objective)
        held_out = np.sum(
            [sums[k, self._best(total - sums[k], objective)] for k in range(N_FOLDS)], axis=0
        )
        point = np.unravel_index(best, self.shape)
        grid = total[:-1].reshape(*self.shape, -1)
        curves = {}
        for axis, (name, values) in enumerate(self.axes.items()):
            line = grid[(*point[:axis], slice(None), *point[axis + 1 :])]
            curves[name] = {
                "values": list(values),
                "efficiency": fold_sums.efficiency(line).round(6).tolist(),
                "rmse": fold_sums.rmse(line).round(6).tolist(),
                "efficiency_error": fold_sums.efficiency_error(line).round(6).tolist(),
                "rmse_error": fold_sums.rmse_error(line).round(6).tolist(),
            }
            chosen = values[point[axis]]
            if len(values) > 1 and chosen is not None and chosen in (values[0], values[-1]):
                warn(
                    f"{self.method}: the best {name}, {chosen:g}, is at the edge of the scan, so a "
                    f"better one may lie beyond. Widen it with --scan {name}=V1,V2,..."
                )
        lost = float(fold_sums.efficiency(total[-1]) - fold_sums.efficiency(held_out))
        if objective == "rmse" and lost > _NOTABLE_LOSS:
            warn(
                f"{self.method}: the least RMSE costs {100 * lost:.0f} points of efficiency, since "
                "RMSE hardly sees precision. Consider --objective efficiency."
            )
        if objective == "rmse" and fold_sums.mean_square(total[best]) < 0:
            warn(
                f"{self.method}: far misses with negative weights make the mean squared error "
                "negative, so its least value is noise. Use --objective efficiency."
            )
        return self.trials()[best], {
            "tuned": list(self.axes),
            "cross_validated": fold_sums.summary(held_out),
            "training": fold_sums.summary(total[best]),
            "before_tuning": fold_sums.summary(total[-1]),
            "curves": curves,
        }

    def choices(self, sums: Array, objective: str) -> tuple[Settings, ...]:
        """The scanned settings as chosen without each fold, and last from all."""
        total, trials = sums.sum(axis=0), self.trials()
        best = (trials[self._best(total - left_out, objective)] for left_out in (*sums, 0))
        return tuple({name: settings[name] for name in self.axes} for settings in best)

    def _best(self, sums: Array, objective: str) -> int:
        grid = sums[:-1].reshape(*self.shape, -1)
        loss = (
            fold_sums.mean_square(grid) if objective == "rmse" else 1 - fold_sums.efficiency(grid)
        )
        return broad_minimum(loss, fold_sums.mean_square(grid))


def broad_minimum(loss: Doubles, tie_break: Doubles) -> int:
    """The flat index of the least loss once each point is averaged with its neighbours.

    The loss moves in steps, as single events flip to another vertex, so a lone dip is luck. On a
    plateau, wider averages lead to its middle.
    """
    averages = [_smoothed(loss)]
    for _ in range(3):
        averages.append(_smoothed(_smoothed(averages[-1])))
    keys = [tie_break, *reversed(averages)]
    return int(np.lexsort([key.ravel() for key in keys])[0])


def _smoothed(values: Doubles) -> Doubles:
    for axis, size in enumerate(values.shape):
        if size < _LEAST_TO_SMOOTH:  # a few hand-picked values are no neighbours
            continue
        below = np.take(values, np.maximum(np.arange(size) - 1, 0), axis)
        above = np.take(values, np.minimum(np.arange(size) + 1, size - 1), axis)
        values = (below + above) / 4 + values / 2
    return values
