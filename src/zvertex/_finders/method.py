"""What a method says of itself. Nothing outside the registry knows one by name or by class."""

import abc
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import UsageError, suggest
from zvertex._finders.one_event import EventFunction
from zvertex._finders.parameters import Parameter, Settings
from zvertex._sanity.problem import Problem
from zvertex._types import Array

Columns = dict[str, Any]  # by name, an array or `Lists`


# The lists that a method can give for each event, on request.
@dataclass(frozen=True)
class Extra:
    """A number for each track or, without `if_cut`, records whose columns are "name.field"."""

    if_cut: float | None = None  # the value of a track that a cut has removed
    stem: str = ""  # of its columns in a file


IMPACT_PARAMETERS = ("track_d0", "track_dz", "track_d0_err", "track_dz_err")
FIT_COLUMNS = ("x_err", "y_err", "cov_xy", "cov_xz", "cov_yz", "chi2", "ndf")
EXTRAS = {
    "candidates": Extra(stem="candidate"),
    "association": Extra(if_cut=0.0),
    "vertices": Extra(stem="vertex"),
    "track_vertex": Extra(if_cut=-1),
    **dict.fromkeys(IMPACT_PARAMETERS, Extra(if_cut=math.nan)),
}
# These give way to a user's column of the same name, which earlier releases accepted.
OPTIONAL_COLUMNS = frozenset(("used_beam_x", "used_beam_y", "beam_source", "tier"))
OPTIONAL_COLUMNS |= {
    stem + name for stem in ("", "vertex_") for name in (*FIT_COLUMNS, "t", "t_err")
}


@dataclass(frozen=True)
class Method(abc.ABC):
    name: str
    parameters: tuple[Parameter, ...]

    reads: ClassVar[tuple[str, ...]] = ()  # the quantities that it uses beyond z and pT, if given
    columns: ClassVar[tuple[str, ...]] = ("z",)  # the numbers that it gives for each event
    extras: ClassVar[tuple[str, ...]] = ()  # those of EXTRAS that it can give
    # The module of _evaluate/learners that tunes it. Without one, its parameters are scanned.
    learner: ClassVar[str | None] = None

    @abc.abstractmethod
    def run(
        self, tracks: Tracks, settings: Settings, threads: int = 1, extras: Collection[str] = ()
    ) -> Columns:
        """Its columns and the wanted extras, from one pass. `z` is NaN where nothing was found.

        The beam is on the tracks' axis, and x and y are measured from it. Its slopes are left among
        the columns, for results that they change in the detector's frame.
        """

    @abc.abstractmethod
    def for_one_event(self, settings: Settings) -> EventFunction:
        """What `run` does, for one event of a compiled loop. See one_event.py."""

    def for_one_timed_event(self, settings: Settings) -> EventFunction:
        """The same for tracks that may have a time, whose kernels only such a loop compiles."""
        return self.for_one_event(settings)

    def problems(self, tracks: Tracks, settings: Settings) -> list[Problem]:
        """About the quantities that only it reads. It must be cheap, however many the events."""
        return []

    def z_errors(self, tracks: Tracks, settings: Settings) -> Array | None:
        """The errors that it takes the tracks' z to have, if it uses any."""
        return None

    def note(self, settings: Settings) -> str:
        """What a reader of this method's scores must know, if anything."""
        return ""

    def migrated(self, settings: Settings, record: Mapping[str, Any]) -> Settings:
        """Stored settings, with what an earlier release kept only in the record of their tuning."""
        return settings

    def followed_networks(self, settings: Settings) -> Mapping[str, Any]:
        """The digests of the networks that the settings take from the package."""
        return {}

    def changed_networks(self, settings: Settings, recorded: Any) -> list[str]:
        """The names of those whose digests are no longer the recorded ones."""
        return []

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
