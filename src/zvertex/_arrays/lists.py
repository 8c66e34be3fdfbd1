"""A list of numbers per event, as two flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zvertex._arrays.samples import offsets_of
from zvertex._types import Array, Offsets


@dataclass(frozen=True)
class Lists:
    """Event i has `values[offsets[i]:offsets[i + 1]]`, and `offsets[0]` is 0."""

    offsets: Offsets
    values: Array

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def counts(self) -> Offsets:
        return np.diff(self.offsets)

    def __getitem__(self, events: Array | slice) -> "Lists":
        offsets, rows = picked_rows(self.offsets, events)
        return Lists(offsets, self.values[rows])

    def to_awkward(self) -> Any:
        import awkward as ak

        content = ak.contents.NumpyArray(self.values)
        return ak.Array(ak.contents.ListOffsetArray(ak.index.Index64(self.offsets), content))


Column = Array | Lists  # a number or a list for each event


def picked_rows(offsets: Offsets, events: Array | slice) -> tuple[Offsets, Array | slice]:
    """The offsets and the rows of the events that indices, a mask or a plain slice pick."""
    if isinstance(events, slice):
        first, stop, _ = events.indices(len(offsets) - 1)
        kept = offsets[first : max(stop, first) + 1]
        return kept - kept[0], slice(kept[0], kept[-1])
    counts = np.diff(offsets)[events]
    picked = offsets_of(counts)
    return picked, np.repeat(offsets[:-1][events] - picked[:-1], counts) + np.arange(picked[-1])


def joined(parts: Sequence[Any]) -> Any:
    """Columns of one kind, end to end, in fresh arrays."""
    if not isinstance(parts[0], Lists):
        return np.concatenate(parts)
    counts = np.concatenate([part.counts for part in parts])
    return Lists(offsets_of(counts), np.concatenate([part.values for part in parts]))
