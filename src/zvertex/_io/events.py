"""Read a range of entries as events, in mm and GeV."""

import functools
from dataclasses import dataclass, field
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays import as_samples, offsets_of
from zvertex._errors import DataError
from zvertex._io import rows
from zvertex._io.evaluate import evaluate
from zvertex._io.layouts import LENGTH_UNITS, MOMENTUM_UNITS
from zvertex._io.options import Needs
from zvertex._io.resolve import expression
from zvertex._io.selection import Selection
from zvertex._io.syntax import Node
from zvertex._io.trees import Tree
from zvertex._io.values import depth, kind_of, truth_values
from zvertex._tracks import Tracks
from zvertex._types import Array, Doubles, Offsets

# A central Pb-Pb collision has some 20,000. More than this is a wrong branch or a damaged file.
MAX_TRACKS_PER_EVENT = 2_000_000


@dataclass(frozen=True)
class Events:
    tracks: Tracks
    file_index: int
    entries: Offsets
    truth: Doubles | None = None
    references: dict[str, Doubles] = field(default_factory=dict)
    kept: dict[str, Array] = field(default_factory=dict)


class Reader:
    """The expressions of one selection over one range of entries; each branch is read once."""

    def __init__(self, tree: Tree, start: int, stop: int) -> None:
        self._tree, self._start, self._stop = tree, start, stop
        self._read = functools.cache(lambda name: tree.read(name, start, stop))

    def value(self, flag: str, text: str, *, as_condition: bool = False) -> Any:
        try:
            value = self.value_of(expression(text, self._tree))
            return truth_values(value) if as_condition else value
        except DataError as error:
            raise DataError(f"{flag} {text!r}: {error}") from None

    def value_of(self, node: Node) -> Any:
        value = evaluate(node, self._read)
        return value if depth(value) else ak.Array(np.full(self._stop - self._start, value))

    def terms(self, node: Node) -> list[Node]:
        """The conditions that `node` joins with "and"."""
        is_and = node.kind == "operator" and (
            node.text == "&&" or (node.text == "&" and kind_of(self.value_of(node)) == "b")
        )
        return [term for part in node.parts for term in self.terms(part)] if is_and else [node]


def read_events(
    tree: Tree, selection: Selection, needs: Needs, file_index: int, start: int, stop: int
) -> Events:
    reader = Reader(tree, start, stop)
    z = reader.value("--z", selection.z)
    if selection.event:
        firsts = rows.first_rows(rows.event_numbers(tree, selection.event, start, stop))
        offsets, entries = np.append(firsts, stop - start), start + firsts
    else:
        if depth(z) != 2:
            raise DataError(f"--z {selection.z!r} must give one list per entry. Add an index.")
        offsets, entries = as_samples(z=z).offsets, np.arange(start, stop)
    shape = _Shape(offsets, entries, bool(selection.event))
    length, momentum = LENGTH_UNITS[selection.length_unit], MOMENTUM_UNITS[selection.momentum_unit]

    def per_track(flag: str, text: str, unit: float) -> Array:
        return _scaled(shape.per_track(flag, text, reader.value(flag, text)), unit)

    def per_event(flag: str, text: str) -> Array:
        return shape.per_event(flag, text, reader.value(flag, text))

    columns = [
        _scaled(shape.per_track("--z", selection.z, z), length),
        per_track("--pt", selection.pt, momentum),
    ]
    if needs.z_err and selection.z_err:
        columns.append(per_track("--z-err", selection.z_err, length))
    truth = None
    if needs.truth or (needs.truth_if_present and selection.truth):
        if selection.truth is None:
            raise DataError(
                "it has no true vertex position, which this needs. Name the branch with --truth, "
                "or use simulated events."
            )
        truth = per_event("--truth", selection.truth).astype(np.float64) * length

    for text in selection.cuts:
        passed = reader.value("--cut", text, as_condition=True)
        columns[0] = np.where(shape.per_track("--cut", text, passed), columns[0], np.nan)
        if truth is not None:  # an event that is cut away is not a failure
            for term in reader.terms(expression(text, tree)):
                if _is_about_events(term, reader, selection, tree):
                    passed = truth_values(reader.value_of(term))
                    truth[~shape.per_event("--cut", text, passed)] = np.nan
    if selection.cuts:
        present = ~np.isnan(columns[0])
        offsets, columns = offsets_of(present)[offsets], [column[present] for column in columns]

    tracks = Tracks(offsets, *columns)
    _refuse_negative_pt(tracks, entries, selection.pt)
    references = {
        r: per_event("--reference", r).astype(np.float64) * length for r in needs.references
    }
    kept = {text: per_event("--keep", text) for text in needs.keep}
    return Events(tracks, file_index, entries, truth, references, kept)


def _is_about_events(term: Node, reader: Reader, selection: Selection, tree: Tree) -> bool:
    if not selection.event:
        return depth(reader.value_of(term)) == 1
    of_events = {*selection.event, *expression(selection.truth or "0", tree).branches()}
    return of_events.issuperset(term.branches())


def _scaled(values: Array, unit: float) -> Array:
    return values if unit == 1 else values.astype(np.float64) * unit


def _refuse_negative_pt(tracks: Tracks, entries: Offsets, text: str) -> None:
    negative = np.flatnonzero(tracks.pt < 0)
    if len(negative := negative[np.isfinite(tracks.pt[negative])]):
        entry = entries[np.searchsorted(tracks.offsets, negative[0], side="right") - 1]
        raise DataError(
            f"entry {entry} has a negative pT ({tracks.pt[negative[0]]:g}), which cannot be a "
            f"weight. Use --pt 'abs({text})' if the sign is the charge, or --cut '{text} > 0'."
        )


@dataclass(frozen=True)
class _Shape:
    """The tracks that z defines, to which every other expression must fit."""

    offsets: Offsets
    entries: Offsets
    row_per_track: bool

    def __post_init__(self) -> None:
        counts = np.diff(self.offsets)
        if counts.max(initial=0) > MAX_TRACKS_PER_EVENT:
            raise DataError(
                f"entry {self.entries[counts.argmax()]} has {counts.max():,} tracks, over the "
                f"limit of {MAX_TRACKS_PER_EVENT:,} per event. Check --z and --event."
            )

    def per_track(self, flag: str, text: str, value: Any) -> Array:
        if depth(value) == 1:
            values: Array = ak.to_numpy(value)
            return values if self.row_per_track else np.repeat(values, np.diff(self.offsets))
        if depth(value) > 2 or self.row_per_track:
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
        values: Array = ak.to_numpy(value)
        values = values.astype(values.dtype.newbyteorder("="))
        if not self.row_per_track:
            return values
        firsts: Array = values[self.offsets[:-1]]
        if not np.array_equal(np.repeat(firsts, np.diff(self.offsets)), values, equal_nan=True):
            raise DataError(
                f"{flag} {text!r} differs between the rows of one event. Name a branch that "
                "belongs to the event, not to its tracks."
            )
        return firsts
