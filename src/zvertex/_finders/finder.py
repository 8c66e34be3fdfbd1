"""A method with its settings, ready to run here or to be sent to a worker."""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Final

import numpy as np

from zvertex._arrays.threads import run_kernel
from zvertex._arrays.tracks import Tracks
from zvertex._doubts.doubt import Doubt
from zvertex._errors import UsageError, warn
from zvertex._finders.config import ConfigLike, as_config
from zvertex._finders.method import Columns, Method
from zvertex._finders.parameters import Settings
from zvertex._finders.registry import all_methods, method_named
from zvertex._kernels.events import count_usable
from zvertex._types import Doubles


class Status:
    """Why an event has a vertex, or none. Plain integers, since awkward cannot compare enums."""

    FOUND: Final = 0
    NO_TRACKS: Final = 1  # none with finite z and finite, positive pT
    BELOW_MIN_PT: Final = 2  # tracks, but none that reaches the method's min_pt
    UNDEFINED: Final = 3  # the estimator does not apply to these tracks


@dataclass(frozen=True)
class Finder:
    method: str
    settings: Settings

    @staticmethod
    def of(method: str, config: ConfigLike) -> "Finder":
        if config is None and isinstance(method, str):
            return _with_defaults(method)
        config = as_config(config)
        settings = config.settings(method)
        if config.methods and method not in config.methods:
            warn(
                f"The settings are for {', '.join(config.methods)}, not for {method}, "
                "which runs with its defaults. To use them, name their method."
            )
        return Finder(method, settings)

    @property
    def entry(self) -> Method:
        return method_named(self.method)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("z", "status", "n_tracks", *self.entry.columns)))

    def check_extras(self, extras: Collection[str]) -> None:
        for extra in extras:
            if extra not in self.entry.extras:
                able = [method.name for method in all_methods() if extra in method.extras]
                raise UsageError(
                    f"Only the {' and '.join(able)} method{'s have' if able[1:] else ' has'} "
                    f"{extra}, not {self.method}."
                )

    def __call__(self, tracks: Tracks, threads: int = 1, extras: Collection[str] = ()) -> Columns:
        found = self.entry.run(tracks, self.settings, threads, extras)
        n_tracks = usable_counts(tracks, threads=threads)
        status = np.where(np.isnan(found["z"]), Status.UNDEFINED, Status.FOUND).astype(np.int32)
        if status.any():
            status[usable_counts(tracks, self.settings["min_pt"]) == 0] = Status.BELOW_MIN_PT
            status[n_tracks == 0] = Status.NO_TRACKS
        return {"z": found["z"], "status": status, "n_tracks": n_tracks.astype(np.int32)} | found


@functools.cache
def _with_defaults(method: str) -> Finder:
    """Checking them anew would be a quarter of a call on one event."""
    return Finder(method, method_named(method).complete({}))


def usable_counts(tracks: Tracks, min_pt: float = 0.0, threads: int = 1) -> Doubles:
    return run_kernel(count_usable, tracks.offsets, tracks.z, tracks.pt, min_pt, threads=threads)


def unused_doubts(finder: Finder, given: Collection[str]) -> list[Doubt]:
    """Other quantities may be passed to every method alike, but a hint is meant to count."""
    if "hint_z" in given and "hint_z" not in finder.entry.reads:
        able = " or ".join(method.name for method in all_methods() if "hint_z" in method.reads)
        return [Doubt("hint", f"{finder.method} ignores hint_z. Use the method {able}.")]
    return []
