"""What a finder gets: the tracks of many events, as flat columns."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from zvertex._arrays.lists import picked_rows
from zvertex._arrays.quantities import QUANTITIES, Per
from zvertex._arrays.samples import as_floats, as_samples, offsets_of
from zvertex._base.errors import DataError
from zvertex._types import Array, Offsets


class Tracks:
    """Columns in mm and GeV, by quantity. Event i owns `offsets[i]:offsets[i + 1]`, from 0 on.

    A quantity that belongs to the event has one value per event.
    """

    def __init__(self, offsets: Offsets, z: Array, pt: Array, **others: Array | None) -> None:
        self.offsets = np.array(offsets, np.int64)
        given = {"z": z, "pt": pt, **others}
        self.columns = {k: as_floats(v, k) for k, v in given.items() if v is not None}
        self.z, self.pt = self.columns["z"], self.columns["pt"]
        for name, column in self.columns.items():
            # Kernels do not check their indices.
            size = self.offsets[-1] if _is_per_track(name) else len(self)
            if self.offsets[0] != 0 or len(column) != size:
                raise ValueError(f"offsets do not span {name}")

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.offsets, self.columns)  # read-only again, as the kernels expect

    def get(self, name: str) -> Array | None:
        return self.columns.get(name)

    def per_track(self) -> dict[str, Array]:
        return {name: column for name, column in self.columns.items() if _is_per_track(name)}

    @property
    def counts(self) -> Offsets:
        return np.diff(self.offsets)

    def event_indices(self) -> Array:
        """For each track, the place of its event."""
        return np.repeat(np.arange(len(self)), self.counts)

    def take(self, events: Array | slice) -> "Tracks":
        """The events that indices, a mask or a plain slice pick."""
        offsets, rows = picked_rows(self.offsets, events)
        columns = {k: v[rows if _is_per_track(k) else events] for k, v in self.columns.items()}
        return Tracks(offsets, **columns)


def joined_tracks(parts: Sequence[Tracks]) -> Tracks:
    """End to end, with the quantities that all have."""
    names = [name for name in parts[0].columns if all(name in part.columns for part in parts)]
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in names}
    return Tracks(offsets_of(np.concatenate([part.counts for part in parts])), **columns)


def _rebuilt(offsets: Offsets, columns: Mapping[str, Array]) -> Tracks:
    return Tracks(offsets, **columns)


def _is_per_track(name: str) -> bool:
    return QUANTITIES[name].per is Per.TRACK


def tracks_of(**arrays: Any) -> tuple[Tracks, bool]:
    """From users' arrays by quantity, None if absent; and whether they were given as one event."""
    given = {name: v for name, v in arrays.items() if v is not None or name in ("z", "pt")}
    per_track = {name: values for name, values in given.items() if _is_per_track(name)}
    samples = as_samples(**per_track)
    columns = dict(zip(per_track, samples.columns, strict=True))
    for name in given:
        if name not in per_track:
            columns[name] = per_event(name, given[name], len(samples.offsets) - 1)
    return Tracks(samples.offsets, **columns), samples.form == "single"


def per_event(name: str, values: Any, n_events: int) -> Array:
    """From one number for each event, or one for all."""
    if isinstance(values, Real) or getattr(values, "ndim", None) == 0:
        return np.repeat(as_samples(**{name: np.reshape(values, 1)}).columns[0], n_events)
    samples = as_samples(**{name: values})
    if samples.form != "single":
        raise DataError(
            f"{name} must hold one number per event, not a list. If it is a field of records, "
            "build them with ak.zip(..., depth_limit=1)."
        )
    if len(samples.columns[0]) != n_events:
        raise DataError(
            f"z has {n_events} events but {name} has {len(samples.columns[0])} values. Give one "
            "for each event, or one number for all."
        )
    return samples.columns[0]
