"""The tracks that z defines, to which the value of every other expression must fit."""

from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._arrays.samples import as_samples
from zvertex._base.errors import DataError
from zvertex._io.expressions.values import as_doubles, depth, may_be_missing
from zvertex._types import Array, Offsets

# A central Pb-Pb collision has some 20,000. More than this is a wrong branch or a damaged file.
MAX_TRACKS_PER_EVENT = 2_000_000


def flat_numbers(value: Any) -> Array:
    """Of one number per entry. Integers turn real only if one is missing, to hold its NaN."""
    if may_be_missing(value):
        present = ak.drop_none(value)
        if len(present) == len(value):
            value = present
        elif ak.any(abs(as_doubles(present)) >= 2**53):
            raise DataError(
                "a value is missing among integers too large to stand beside NaN. Give it one, "
                "or cut those events away beforehand."
            )
        else:
            value = as_doubles(value)
    values: Array = ak.to_numpy(value)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


@dataclass(frozen=True)
class TrackShape:
    offsets: Offsets
    entries: Offsets
    # With a row per track, whether each row is its event's own, and not one that a cut removes.
    own_rows: Array | None = None

    def __post_init__(self) -> None:
        counts = np.diff(self.offsets)
        if counts.max(initial=0) > MAX_TRACKS_PER_EVENT:
            raise DataError(
                f"entry {self.entries[counts.argmax()]} has {counts.max():,} tracks, over the "
                f"limit of {MAX_TRACKS_PER_EVENT:,} per event. Check --z and --event."
            )

    def per_track(self, flag: str, text: str, value: Any) -> Array:
        has_rows = self.own_rows is not None
        if depth(value) == 1:
            values = flat_numbers(value)
            return values if has_rows else np.repeat(values, np.diff(self.offsets))
        if depth(value) > 2 or has_rows:
            raise DataError(f"{flag} {text!r} gives a list for each track. Add an index.")
        samples = as_samples(value=value)
        if not np.array_equal(samples.offsets, self.offsets):
            at = int(np.argmax(samples.offsets != self.offsets)) - 1
            raise DataError(
                f"z and {flag} {text!r} have different lengths in entry {self.entries[at]}: "
                f"{np.diff(self.offsets)[at]} and {np.diff(samples.offsets)[at]}. "
                "Take both from the same track collection"
                + ("." if flag == "--pt" else f", or turn the layout's own off with {flag} ''.")
            )
        return samples.columns[0]

    def per_event(self, flag: str, text: str, value: Any) -> Array:
        if depth(value) != 1:
            raise DataError(
                f"{flag} {text!r} gives a list for each entry, not one number. "
                f"For the first item, write {flag} 'first({text})'."
            )
        values = flat_numbers(value)
        if self.own_rows is None:
            return values
        firsts: Array = values[self.offsets[:-1]]
        expected = np.repeat(firsts, np.diff(self.offsets))
        if not np.array_equal(expected[self.own_rows], values[self.own_rows], equal_nan=True):
            raise DataError(
                f"{flag} {text!r} differs between the rows of one event. Name a branch that "
                "belongs to the event, not to its tracks."
            )
        return firsts

    def list_per_event(self, flag: str, text: str, value: Any) -> Lists:
        if depth(value) != 2:
            raise DataError(f"{flag} {text!r} must give one list per entry. Name another branch.")
        samples = as_samples(value=value)
        lists = Lists(samples.offsets, samples.columns[0].astype(np.float64))
        return lists if self.own_rows is None else lists[self.offsets[:-1]]
