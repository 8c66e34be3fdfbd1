"""A method with its settings, ready to run here or to be sent to a worker."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np

from zvertex._arrays.events import Needs, Origin
from zvertex._arrays.quantities import FOR_THE_BEAM
from zvertex._arrays.threads import run_kernel
from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import UsageError, warn
from zvertex._finders import beam
from zvertex._finders.beam_sanity import beam_problems
from zvertex._finders.calibration import TrackCalibration
from zvertex._finders.config import FORMAT_VERSION, Config, ConfigLike, as_config
from zvertex._finders.method import IMPACT_PARAMETERS, Columns, Method
from zvertex._finders.one_event import EventFunction
from zvertex._finders.parameters import Settings
from zvertex._finders.registry import all_methods, method_named
from zvertex._kernels.events import count_usable
from zvertex._sanity.problem import Problem
from zvertex._sanity.scatter import scatter_problems, step_of
from zvertex._sanity.tracks import small_errors
from zvertex._types import Array, Doubles

_SAMPLE_TRACKS = 10_000  # enough for the problems, which then cost a few per cent of a chunk
_TRACKS_FOR_SCATTER = 8_000  # they give it to about 5%


class Status:
    """The values of an event's `status`. They are plain integers, since awkward has no enums.

    Attributes
    ----------
    FOUND : 0
        There is a vertex.
    NO_TRACKS : 1
        No track has a finite z and a finite, positive pT.
    BELOW_MIN_PT : 2
        No track reaches the method's setting `min_pt`.
    UNDEFINED : 3
        The estimator does not apply to these tracks.

    Examples
    --------
    >>> import zvertex
    >>> bool(zvertex.find([[]], [[]]).status[0] == zvertex.Status.NO_TRACKS)
    True
    """

    FOUND: Final = 0
    NO_TRACKS: Final = 1
    BELOW_MIN_PT: Final = 2
    UNDEFINED: Final = 3


@dataclass(frozen=True)
class Finder:
    method: str
    settings: Settings
    calibration: TrackCalibration | None = None

    @staticmethod
    def of(method: str, config: ConfigLike) -> "Finder":
        if config is None and isinstance(method, str):
            return _with_defaults(method)
        config = as_config(config)
        finder = Finder.within(config, method)
        if config.methods and method not in config.methods and not config.calibration:
            warn(
                f"The settings are for {', '.join(config.methods)}, not for {method}, "
                "which runs with its defaults. To use them, name their method."
            )
        return finder

    @staticmethod
    def within(config: Config, method: str) -> "Finder":
        calibration = TrackCalibration(config.calibration) if config.calibration else None
        return Finder(method, config.settings(method), calibration)

    @property
    def entry(self) -> Method:
        return method_named(self.method)

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.entry.reads, *FOR_THE_BEAM)))

    @property
    def numbers(self) -> tuple[str, ...]:
        """What `for_one_event` fills."""
        return (*self.entry.columns, *beam.BEAM_COLUMNS)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("z", "status", "n_tracks", *self.numbers)))

    @property
    def beam_width(self) -> float:
        measured = self.calibration.beam_width if self.calibration else None
        return float(self.settings.get("beam_width") or measured or beam.BEAM_WIDTH)

    def needing(self, needs: Needs) -> Needs:
        """With what it takes to put the tracks on the beam."""
        by = self.calibration.by if self.calibration else None
        if self.settings.get("beam_width"):  # which counts through eta, wherever the beam is
            needs = replace(needs, if_present=(*needs.if_present, "eta"))
        return replace(needs, beam=True, calibrated=self.calibration is not None, by=by)

    def as_config(self) -> dict[str, Any]:
        methods = {self.method: self.settings}
        if self.calibration is None:
            return methods
        stored = self.calibration.stored
        return {"format_version": FORMAT_VERSION, "methods": methods, "calibration": stored}

    def check_extras(self, extras: Collection[str]) -> None:
        for extra in extras:
            if extra not in self.entry.extras:
                able = [method.name for method in all_methods() if extra in method.extras]
                name = "impact parameters" if extra in IMPACT_PARAMETERS else extra
                raise UsageError(
                    f"Only the {' and '.join(able)} method{'s have' if able[1:] else ' has'} "
                    f"{name}, not {self.method}."
                )

    def __call__(self, tracks: Tracks, threads: int = 1, extras: Collection[str] = ()) -> Columns:
        placed = self.on_beam(tracks, threads)
        found = placed.in_the_detector(
            self.entry.run(placed.tracks, self.settings, threads, extras)
        )
        n_tracks = usable_counts(tracks, threads=threads)
        status = np.where(np.isnan(found["z"]), Status.UNDEFINED, Status.FOUND).astype(np.int32)
        if status.any():
            status[usable_counts(tracks, self.settings["min_pt"]) == 0] = Status.BELOW_MIN_PT
            status[n_tracks == 0] = Status.NO_TRACKS
        found |= {"status": status, "n_tracks": n_tracks.astype(np.int32), **placed.columns()}
        return {name: found[name] for name in self.columns} | found

    def on_beam(self, tracks: Tracks, threads: int = 1) -> beam.OnBeam:
        return beam.on_beam(self.calibrated(tracks), self.beam_width, threads)

    def calibrated(self, tracks: Tracks) -> Tracks:
        return self.calibration.applied(tracks) if self.calibration else tracks

    def for_one_event(self, has_beam: bool, has_time: bool) -> EventFunction:
        make = self.entry.for_one_timed_event if has_time else self.entry.for_one_event
        function = make(self.settings)
        if has_beam:
            function = beam.on_beam_for_one_event(function, self.entry.columns, self.beam_width)
        else:
            function = beam.on_axis_for_one_event(function, self.entry.columns)
        return self.calibration.for_one_event(function) if self.calibration else function

    def problems(
        self, tracks: Tracks, origin: Origin, sources: Array | None = None
    ) -> list[Problem]:
        """About the beam and the method's own inputs. `sources` is the column `beam_source`."""
        if self.calibration and (problems := self.calibration.problems(tracks, origin)):
            return problems
        sample = _spread_sample(tracks, sources)
        placed = self.on_beam(sample)
        problems = self._beam_problems(sample, placed, origin, sources)
        if problems:  # the others would only repeat it
            return problems
        if "phi" in tracks.columns and (problem := small_errors(placed.tracks, origin)):
            problems.append(problem)
        return problems + self.entry.problems(placed.tracks, self.settings)

    def scatter_problems(
        self, tracks: Tracks, origin: Origin, said: Collection[str]
    ) -> list[Problem]:
        """Whether the tracks scatter as the method takes them to. It costs a few milliseconds.

        Some of the topics that were `said` explain any scatter. A beam fitted to d0 does not.
        """
        harmless = {"the layout", "d0", "hint", "hint_z", *["the beam"] * ("d0" in tracks.columns)}
        if "z_err" not in self.entry.reads or not harmless.issuperset(said):
            return []
        some = tracks.take(slice(0, int(tracks.offsets.searchsorted(_TRACKS_FOR_SCATTER))))
        placed = self.on_beam(some).tracks
        with np.errstate(all="ignore"):
            errors, step = self.entry.z_errors(placed, self.settings), step_of(some.z)
            if errors is None or not (problems := scatter_problems(placed, errors, step, origin)):
                return []
            # The beam's width may explain it, but may as well be less than the setting.
            widened = np.hypot(errors, self.beam_width * np.sinh(placed.columns.get("eta", 0.0)))
            return problems if scatter_problems(placed, widened, step, origin) else []

    def beam_problems(self, tracks: Tracks, origin: Origin) -> list[Problem]:
        if self.calibration and (problems := self.calibration.problems(tracks, origin)):
            return problems
        return self._beam_problems(tracks, self.on_beam(tracks), origin, None)

    def _beam_problems(
        self, sample: Tracks, placed: beam.OnBeam, origin: Origin, sources: Array | None
    ) -> list[Problem]:
        sources = placed.sources if sources is None else sources
        sets_width = "d0" in self.entry.reads
        with np.errstate(all="ignore"):  # sentinels may be as large as a float can be
            sample = self.calibrated(sample)
            return beam_problems(sample, placed, sources, self.beam_width, sets_width, origin)


def _spread_sample(tracks: Tracks, sources: Array | None) -> Tracks:
    """Evenly spaced events, and one whose beam was not as given. Without d0 it takes more."""
    if "phi" not in tracks.columns and "d0" not in tracks.columns:
        return tracks
    stride = len(tracks.z) // _SAMPLE_TRACKS
    stride = stride if "d0" in tracks.columns else min(stride // 2, len(tracks) // 60)
    if stride < 2:
        return tracks
    odd = np.flatnonzero(sources) if sources is not None else np.empty(0, int)
    return tracks.take(np.union1d(np.arange(0, len(tracks), stride), odd[len(odd) // 2 :][:1]))


@functools.cache
def _with_defaults(method: str) -> Finder:
    """Checking them anew would be a quarter of a call on one event."""
    return Finder(method, method_named(method).complete({}))


def usable_counts(tracks: Tracks, min_pt: float = 0.0, threads: int = 1) -> Doubles:
    return run_kernel(count_usable, tracks.offsets, tracks.z, tracks.pt, min_pt, threads=threads)


def unused_problems(finder: Finder, given: Collection[str]) -> list[Problem]:
    """Other quantities may be passed to every method alike, but these are meant to count."""
    problems = []
    for topic, name in ("hint", "hint_z"), ("exclude", "exclude"):
        if name in given and name not in finder.entry.reads:
            able = " or ".join(method.name for method in all_methods() if name in method.reads)
            text = f"{finder.method} ignores {name}. Use the method {able}."
            problems.append(Problem(topic, text))
    return problems
