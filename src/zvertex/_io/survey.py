"""Look a file over before any work: how to read it, and where to cut it into chunks."""

import contextlib
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._base.errors import DataError
from zvertex._io import track_rows
from zvertex._io.beam_sample import with_beam
from zvertex._io.branch_values import BranchValues
from zvertex._io.expressions.resolve import expression
from zvertex._io.expressions.values import depth, may_be_missing
from zvertex._io.files.blame import blaming
from zvertex._io.files.filesets import Steps
from zvertex._io.files.joins.joined import JoinedFile
from zvertex._io.files.opening import Location, forget_file, open_file
from zvertex._io.files.retrying import UnreachableError
from zvertex._io.files.storage import UnreadableError
from zvertex._io.files.trees import Tree
from zvertex._io.layouts.request import Request
from zvertex._io.layouts.selection import Selection, select
from zvertex._io.reader import read_events
from zvertex._io.track_shape import flat_numbers
from zvertex._types import Offsets

_ROWS_PER_CHUNK = 1_000_000


@dataclass(frozen=True)
class EntryRange:
    """A range of one file's entries, and how to read it."""

    identity: str
    selection: Selection
    start: int
    stop: int
    is_first: bool  # of those that a run takes from the file
    # With a row per track, each event's first row. It follows from the file and the selection.
    firsts: Offsets | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return self.stop - self.start if self.firsts is None else len(self.firsts)


@dataclass(frozen=True)
class Survey:
    identity: str
    selection: Selection
    cuts: list[int]  # between events, from 0 to their number
    kept_types: dict[str, str]
    # With a row per track, the first row of each event and, last, the number of rows.
    starts: Offsets | None = field(default=None, repr=False)
    fingerprint: str = ""
    # The ranges of events that a fileset picks, unless it takes all. Only those count in `cuts`.
    steps: tuple[tuple[int, int], ...] | None = None

    @property
    def n_events(self) -> int:
        return self.cuts[-1]

    def part(self, first: int, stop: int, *, is_first: bool = False) -> EntryRange:
        """Of these events, which must lie within one step."""
        rows, is_first = self.starts, is_first or first == 0
        counted = 0
        for start, end in self.steps or ():
            if first < counted + end - start:
                first, stop = first - counted + start, stop - counted + start
                break
            counted += end - start
        if rows is None:
            return EntryRange(self.identity, self.selection, first, stop, is_first)
        ends = int(rows[first]), int(rows[stop])
        return EntryRange(self.identity, self.selection, *ends, is_first, rows[first:stop])

    def within(self, steps: Steps, n_entries: int) -> "Survey":
        """With a row per track, an event goes whole to the step that has its first row."""
        ranges: list[tuple[int, int]] = []
        for step in steps.ranges:
            ends = [min(end, n_entries) for end in step]
            start, stop = ends if self.starts is None else self.starts.searchsorted(ends).tolist()
            if start < stop:
                ranges.append(
                    (ranges.pop()[0] if ranges and ranges[-1][1] == start else start, stop)
                )
        selection = self.selection
        if steps.n_entries not in (None, n_entries):
            text = (
                f"it has {n_entries:,} entries, but the fileset's steps were made for "
                f"{steps.n_entries:,}, and only they are read. Make the fileset again."
            )
            selection = replace(selection, warnings=(*selection.warnings, text))
        cuts = [0]
        for start, stop in ranges:
            shift = cuts[-1] - start
            cuts += [shift + cut for cut in self.cuts if start < cut < stop] + [shift + stop]
        taken = None if cuts[-1] == self.n_events else tuple(ranges)
        return replace(self, selection=selection, cuts=cuts, steps=taken)


def settle(file: JoinedFile, request: Request, needs: Needs) -> Selection:
    """The selection, tried on no entries so that mistakes in it show at once."""
    selection = select(file, request)
    tree, z = file.tree(selection.tree), selection.expressions["z"]
    if not expression(z, tree).branches():
        raise DataError(f"--z {z!r} uses no branch. Name the tracks' z.")
    if depth(BranchValues(tree, 0, 0).of("--z", z)) == 1:
        selection = replace(selection, event=track_rows.event_columns(tree, request.get("event")))
    elif request.get("event"):
        raise DataError("--event is for trees with a row per track, but z has a list per entry.")
    read_events(tree, selection, needs, 0, 0)
    return selection


def survey(
    location: Location,
    request: Request,
    needs: Needs,
    chunk_size: int | None,
    steps: Steps | None = None,
) -> Survey:
    with blaming(location.name):
        forget_file()
        file = open_file(location)
        selection = settle(file, request, needs)
        tree = file.tree(selection.tree)
        starts, n_events = None, tree.n_entries
        if selection.event:
            starts = track_rows.event_starts(tree, selection.event, selection.cuts)
            n_events = len(starts) - 1
            if n_events == tree.n_entries > 1 and not request.get("event"):
                raise DataError(
                    f"--z {selection.expressions['z']!r} has one value per event, not a list of "
                    "tracks. Name the tracks' z or, if every event really has one track, give "
                    "--event."
                )
        types = {text: _kept_type(tree, text) for text in needs.keep}
        identity = file.identity_with_friends(selection.tree)
        found = Survey(identity, selection, [0, n_events], types, starts, file.fingerprint)
        if needs.beam and not needs.calibrated:
            found = replace(found, selection=_sampled_for_beam(tree, found))
        cuts = list(range(0, n_events, chunk_size)) if chunk_size else _cuts(tree, found, needs)
        found = replace(found, cuts=sorted({0, *cuts, n_events}))
        return found.within(steps, tree.n_entries) if steps else found


def _cuts(tree: Tree, found: Survey, needs: Needs) -> list[int]:
    if found.starts is None:
        return tree.cuts(_branches_read(tree, found.selection, needs))
    rows = np.arange(0, tree.n_entries, _ROWS_PER_CHUNK)
    return [*np.searchsorted(found.starts, rows).tolist(), found.n_events]


def _sampled_for_beam(tree: Tree, found: Survey) -> Selection:
    def read(selection: Selection, needs: Needs, first: int, stop: int) -> Events:
        part = found.part(first, stop)
        return read_events(tree, selection, needs, part.start, part.stop, firsts=part.firsts)

    n_chunks = len(_cuts(tree, found, Needs())) - 1
    try:
        return with_beam(found.selection, read, found.n_events, n_chunks)
    except (UnreachableError, UnreadableError):
        raise
    except DataError:  # the run may not take those events, and says so if it does
        return found.selection


def _branches_read(tree: Tree, selection: Selection, needs: Needs) -> list[str]:
    texts = [text for name, text in selection.expressions.items() if needs.insists_on(name)]
    texts += [*selection.cuts, *needs.references, *needs.keep]
    branches = [branch for text in texts for branch in expression(text, tree).branches()]
    for name, text in selection.expressions.items():
        with contextlib.suppress(DataError):  # only the beam needs it, and the chunks will say so
            if selection.is_read(name, needs):
                branches += [b for b in expression(text, tree).branches() if tree.type_name(b)]
    return list(dict.fromkeys(branches))


def _kept_type(tree: Tree, text: str) -> str:
    """An item of a list of integers stays one, unless it is missing somewhere in the file."""
    value = BranchValues(tree, 0, 0).of("--keep", text)
    if may_be_missing(value):
        for start, stop in pairwise(tree.cuts(expression(text, tree).branches())):
            if flat_numbers(BranchValues(tree, start, stop).of("--keep", text)).dtype.kind == "f":
                return "float64"
    return flat_numbers(value).dtype.name
