"""Trees with one row per track, where a run of equal event numbers is an event."""

from itertools import pairwise

import awkward as ak
import numpy as np

from zvertex._base.errors import DataError
from zvertex._io.branch_values import BranchValues
from zvertex._io.files.joins.chain import FOLDER_INDEX
from zvertex._io.files.trees import Tree, is_event_number
from zvertex._io.track_shape import TrackShape, flat_numbers
from zvertex._types import Array, Offsets

_RUN_NAMES = {"run", "runid", "runnr", "runnumber", "lumi", "lumiblock", "luminosityblock"}


def event_columns(tree: Tree, given: str | None) -> tuple[str, ...]:
    """In a chain, the numbers may begin anew in each folder."""
    return (FOLDER_INDEX,) * tree.is_chain + _numbering(tree, given)


def _numbering(tree: Tree, given: str | None) -> tuple[str, ...]:
    if given:
        names = (given,) if given in tree else tuple(name.strip() for name in given.split(","))
        return tuple(name for name in names if not (tree.is_chain and name == FOLDER_INDEX))
    plain = {name: name.lower().replace("_", "") for name in tree.type_names() if tree.owns(name)}
    events = list(filter(is_event_number, plain))
    if len(events) != 1:
        raise DataError(
            "z has one value per entry, not a list. If each entry is one track, name the branch "
            f"that numbers the events, as in --event {events[0] if events else 'BRANCH'}."
        )
    return (*(name for name, spelling in plain.items() if spelling in _RUN_NAMES), *events)


def event_numbers(tree: Tree, columns: tuple[str, ...], start: int, stop: int) -> Array:
    """A record of the columns for each row."""
    arrays = []
    for name in columns:
        values = tree.read(name, start, stop)
        if values.ndim != 1 or np.isnan(numbers := flat_numbers(values)).any():
            raise DataError(f"--event {name} must have one number in every entry. Name another.")
        arrays.append(numbers)
    return np.asarray(np.rec.fromarrays(arrays))


def first_rows(numbers: Array) -> Offsets:
    is_first = np.ones(len(numbers), bool)
    is_first[1:] = numbers[1:] != numbers[:-1]
    return np.flatnonzero(is_first)


def shape_of(
    tree: Tree, columns: tuple[str, ...], start: int, stop: int, firsts: Offsets | None
) -> TrackShape:
    numbers = event_numbers(tree, columns, start, stop)
    starts = first_rows(numbers) if firsts is None else firsts - start
    offsets = np.append(starts, stop - start)
    return TrackShape(
        offsets, start + starts, np.repeat(numbers[starts], np.diff(offsets)) == numbers
    )


def event_starts(tree: Tree, columns: tuple[str, ...], cuts: tuple[str, ...]) -> Offsets:
    """The first row of each event and, last, the number of rows."""
    chunks = list(pairwise(tree.cuts([columns[-1]])))
    all_starts, all_numbers = [np.empty(0, np.int64)], [event_numbers(tree, columns, 0, 0)]
    for start, stop in chunks:
        chunk = event_numbers(tree, columns, start, stop)
        rows = first_rows(chunk)
        all_starts.append(start + rows)
        all_numbers.append(chunk[rows])
    numbers = np.concatenate(all_numbers)
    runs = first_rows(numbers)  # an event may straddle two chunks
    starts, numbers = np.concatenate(all_starts)[runs], numbers[runs]
    if cuts and len(np.unique(numbers)) < len(numbers):
        runs = _runs_that_count(numbers, _have_passing_rows(tree, cuts, starts, chunks))
        runs = runs[first_rows(numbers[runs])]
        starts, numbers = starts[runs], numbers[runs]
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(distinct) < len(numbers):
        repeated = ", ".join(map(str, distinct[np.argmax(counts > 1)].tolist()))
        raise DataError(
            f"the rows of event {repeated} are not adjacent. Sort the tree by "
            f"{', '.join(columns)}; or --cut those rows, if they belong to no event; or, if "
            "numbers recur in different runs, give both, as in --event run,event."
        )
    return np.append(starts, tree.n_entries)


def _have_passing_rows(
    tree: Tree, cuts: tuple[str, ...], starts: Offsets, chunks: list[tuple[int, int]]
) -> Array:
    found = np.zeros(len(starts), bool)
    for start, stop in chunks:
        values = BranchValues(tree, start, stop)
        passed = [ak.to_numpy(value) for text in cuts for _, value in values.conditions(text)]
        rows = start + np.flatnonzero(np.all(passed, axis=0))
        found[np.searchsorted(starts, rows, side="right") - 1] = True
    return found


def _runs_that_count(numbers: Array, passes: Array) -> Offsets:
    """Without the removed runs that cannot be an event, being scattered or inside one.

    An event whose own rows are all cut away still counts, so that the output keeps a row for it.
    """
    _, owners = np.unique(numbers, return_inverse=True)
    gaps = np.cumsum(passes)  # the same for removed runs with no passing one between them
    first_gap, last_gap = np.full(len(numbers), len(numbers)), np.zeros(len(numbers), np.int64)
    np.minimum.at(first_gap, owners, gaps)
    np.maximum.at(last_gap, owners, gaps)
    is_whole = (first_gap == last_gap) & (np.bincount(owners, passes, len(numbers)) == 0)
    around = np.concatenate([[-1], owners[passes], [-2]])
    return np.flatnonzero(passes | (is_whole[owners] & (around[gaps] != around[gaps + 1])))
