"""Read a range of entries as events, in mm and GeV."""

from collections.abc import Iterable

import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._arrays.lists import Column, Lists
from zvertex._arrays.quantities import BEAM_LINE, FOR_FINDERS, QUANTITIES, Per, names_per
from zvertex._arrays.samples import as_samples, offsets_of
from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import DataError
from zvertex._io import track_rows
from zvertex._io.branch_values import BranchValues
from zvertex._io.expressions.resolve import expression
from zvertex._io.expressions.values import depth
from zvertex._io.files.retrying import UnreachableError
from zvertex._io.files.storage import UnreadableError
from zvertex._io.files.trees import Tree
from zvertex._io.layouts.known import FLAT_LABELS
from zvertex._io.layouts.selection import Selection
from zvertex._io.track_shape import TrackShape
from zvertex._types import Array, Doubles, Offsets


def read_events(
    tree: Tree,
    selection: Selection,
    needs: Needs,
    start: int,
    stop: int,
    *,
    file_index: int = 0,
    firsts: Offsets | None = None,
) -> Events:
    """With a row per track, `firsts` are the events' first rows, if a survey has found them."""
    if "truth" in needs.required and "truth" not in selection.expressions:
        raise DataError(
            "it has no true vertex position, which this needs. Name the branch with --truth, "
            "or use simulated events."
        )
    values = BranchValues(tree, start, stop)
    z = values.of("--z", selection.expressions["z"])
    if selection.event:
        shape = track_rows.shape_of(tree, selection.event, start, stop, firsts)
    elif depth(z) == 2:
        shape = TrackShape(as_samples(z=z).offsets, np.arange(start, stop))
    else:
        raise DataError(
            f"--z {selection.expressions['z']!r} must give one list per entry. Add an index."
        )

    def per_event(flag: str, text: str) -> Array:
        return shape.per_event(flag, text, values.of(flag, text))

    columns: dict[str, Array] = {}
    known: dict[str, Column] = {}
    unread: list[str] = []

    def read(name: str) -> None:
        text, scale = selection.expressions[name], selection.scale(name)
        per, flag = QUANTITIES[name].per, QUANTITIES[name].flag
        if per is Per.TRACK:
            column = shape.per_track(flag, text, z if name == "z" else values.of(flag, text))
            columns[name] = column if scale == 1 else _scaled(column, scale)
        elif per is Per.LABEL:
            labels = shape.per_track(flag, text, values.of(flag, text))
            known[name] = Lists(shape.offsets, labels.astype(np.float64))
        elif per is Per.VERTEX:
            lists = shape.list_per_event(flag, text, values.of(flag, text))
            known[name] = Lists(lists.offsets, lists.values * scale)
        elif name in FOR_FINDERS:
            columns[name] = _scaled(per_event(flag, text), scale)
        else:
            known[name] = _scaled(per_event(flag, text), scale)

    def read_all(names: Iterable[str]) -> None:
        for name in names:
            try:
                read(name)
            except DataError as error:
                if isinstance(error, UnreachableError | UnreadableError):
                    raise
                if selection.expressions[name] == FLAT_LABELS:
                    continue  # a branch of that name that is not about these tracks
                if needs.insists_on(name):
                    raise
                unread.append(str(error))  # what only the beam needs does not stop the method

    read_all(name for name in selection.expressions if selection.is_read(name, needs))
    if selection.is_on_axis and any(np.nan_to_num(columns.get(n, 0)).any() for n in BEAM_LINE):
        read_all(n for n in ("eta", "phi") if n in selection.expressions and n not in columns)

    offsets, selected, survivors = shape.offsets, None, None
    if selection.cuts:
        passed, selected = _passing(values, shape, selection, tree)
        passed &= ~np.isnan(columns["z"])
        offsets, survivors = offsets_of(passed)[offsets], Lists(offsets, passed)
        columns |= {name: columns[name][passed] for name in names_per(Per.TRACK) if name in columns}
        for name in names_per(Per.LABEL):
            if isinstance(labels := known.get(name), Lists):
                known[name] = Lists(offsets, labels.values[passed])
        if isinstance(truth := known.get("truth"), np.ndarray):
            truth[~selected] = np.nan  # an event that is cut away is not a failure

    tracks = Tracks(offsets, **columns)
    _refuse_negative_pt(tracks, shape.entries, selection.expressions["pt"])
    length = selection.scale("z")
    references = {r: _scaled(per_event("--reference", r), length) for r in needs.references}
    kept = {text: per_event("--keep", text) for text in needs.keep}
    return Events(
        tracks,
        file_index,
        shape.entries,
        known,
        references,
        kept,
        selected,
        survivors,
        selection.origin,
        tuple(unread),
    )


def _passing(
    values: BranchValues, shape: TrackShape, selection: Selection, tree: Tree
) -> tuple[Array, Array]:
    """Which tracks pass the cuts, and which events pass those that are about whole events."""
    tracks, events = np.ones(shape.offsets[-1], bool), np.ones(len(shape.entries), bool)
    truth = expression(selection.expressions.get("truth", "0"), tree)
    of_events = {*selection.event, *truth.branches()}
    for text in selection.cuts:
        for term, passed in values.conditions(text):
            tracks &= shape.per_track("--cut", text, passed) != 0
            if of_events.issuperset(term.branches()) if selection.event else depth(passed) == 1:
                events &= shape.per_event("--cut", text, passed)
    return tracks, events


def _scaled(values: Array, unit: float) -> Doubles:
    with np.errstate(over="ignore"):
        return np.multiply(values, unit, dtype=np.float64)


def _refuse_negative_pt(tracks: Tracks, entries: Offsets, text: str) -> None:
    if not np.fmin.reduce(tracks.pt, initial=0) < 0:
        return
    if len(negative := np.flatnonzero((tracks.pt < 0) & np.isfinite(tracks.pt))):
        entry = entries[np.searchsorted(tracks.offsets, negative[0], side="right") - 1]
        raise DataError(
            f"entry {entry} has a negative pT ({tracks.pt[negative[0]]:g}), which cannot be a "
            f"weight. Use --pt 'abs({text})' if the sign is the charge, or --cut '{text} > 0'."
        )
