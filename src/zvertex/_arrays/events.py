"""Tracks together with what else is known of their events."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from zvertex._arrays.lists import Column, Lists
from zvertex._arrays.quantities import ESSENTIAL, FOR_THE_BEAM
from zvertex._arrays.tracks import Tracks
from zvertex._arrays.units import LENGTH_UNITS, scale_of, unit_named
from zvertex._types import Array, Doubles, Offsets


@dataclass(frozen=True)
class Needs:
    """What a task wants of each event beyond z and pT, by the names of the quantities."""

    if_present: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    references: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    beam: bool = False  # whether the tracks will be referred to the beam
    calibrated: bool = False  # whether a calibration will give that beam
    by: str | None = None  # the expression for that quantity, unless an option gives one

    def insists_on(self, name: str) -> bool:
        return name in ESSENTIAL or name in self.if_present or name in self.required

    def wants(self, name: str) -> bool:
        return self.insists_on(name) or (self.beam and name in FOR_THE_BEAM)


@dataclass(frozen=True)
class Origin:
    """The units that an input was read in. Arrays have no other options."""

    is_file: bool = False
    length_unit: str = "mm"
    momentum_unit: str = "GeV"
    length_scale: float = 1.0
    length_is_known: bool = False
    has_fitted_beam: bool = False  # the beam that its events come with is from a sample of them
    time_unit: str = "ns"

    @staticmethod
    def of_arrays(length_unit: object, momentum_unit: object, time_unit: object) -> "Origin":
        """None stands for our own unit."""
        if (length_unit, momentum_unit, time_unit) == ("mm", "GeV", "ns"):
            return ARRAYS
        length = unit_named("length_unit", length_unit or "mm")
        momentum = unit_named("momentum_unit", momentum_unit or "GeV")
        time = unit_named("time_unit", time_unit or "ns")
        return Origin(False, length, momentum, LENGTH_UNITS[length], time_unit=time)

    def scale(self, quantity: str) -> float:
        return scale_of(quantity, self.length_unit, self.momentum_unit, self.time_unit)

    def converted(self, tracks: Tracks) -> Tracks:
        """To our units, in float64 as when a file is read."""
        scales = {name: scale for name in tracks.columns if (scale := self.scale(name)) != 1}
        with np.errstate(over="ignore"):
            new = {k: np.multiply(tracks.columns[k], v, dtype=float) for k, v in scales.items()}
        return Tracks(tracks.offsets, **tracks.columns | new)


ARRAYS = Origin()


@dataclass(frozen=True)
class Events:
    tracks: Tracks
    file_index: int
    entries: Offsets
    known: Mapping[str, Column] = field(default_factory=dict)  # the quantities that finders lack
    references: Mapping[str, Doubles] = field(default_factory=dict)
    kept: Mapping[str, Array] = field(default_factory=dict)
    selected: Array | None = None  # false where a cut has removed the whole event
    survivors: Lists | None = None  # for each track of the input, whether the cuts have left it
    origin: Origin = ARRAYS
    unread: tuple[str, ...] = ()  # why quantities that only the beam needs could not be read
    # In the first chunk that a run takes from a file, the topics that reading it has warned of.
    said: tuple[str, ...] | None = None

    def __len__(self) -> int:
        return len(self.entries)

    def numbers(self, name: str) -> Doubles | None:
        column = self.known.get(name)
        return None if isinstance(column, Lists) else column

    def lists(self, name: str) -> Lists | None:
        column = self.known.get(name)
        return column if isinstance(column, Lists) else None

    @property
    def truth(self) -> Doubles:
        """For tasks that require it."""
        truth = self.numbers("truth")
        assert truth is not None
        return truth

    def take(self, events: Array | slice) -> "Events":
        return Events(
            self.tracks.take(events),
            self.file_index,
            self.entries[events],
            {name: column[events] for name, column in self.known.items()},
            {name: column[events] for name, column in self.references.items()},
            {name: column[events] for name, column in self.kept.items()},
            None if self.selected is None else self.selected[events],
            None if self.survivors is None else self.survivors[events],
            self.origin,
            self.unread,
        )
