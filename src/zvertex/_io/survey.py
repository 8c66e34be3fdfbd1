"""Look a file over before any work: how to read it, and where to cut it into chunks."""

from dataclasses import dataclass, replace

import numpy as np

from zvertex._errors import DataError
from zvertex._io import rows
from zvertex._io.events import Reader, read_events
from zvertex._io.files import RootFile, blaming, forget_file, open_file
from zvertex._io.options import InputOptions, Needs
from zvertex._io.resolve import expression
from zvertex._io.selection import Selection, select
from zvertex._io.values import depth

_ROWS_PER_UNIT = 1_000_000


@dataclass(frozen=True)
class Survey:
    identity: str
    selection: Selection
    n_events: int
    cuts: list[int]  # entries, from 0 to the end
    kept_types: dict[str, str]


def settle(file: RootFile, options: InputOptions, needs: Needs) -> Selection:
    """The selection, tried on no entries so that mistakes in it show at once."""
    selection = select(file, options)
    tree = file.tree(selection.tree)
    if not expression(selection.z, tree).branches():
        raise DataError(f"--z {selection.z!r} uses no branch. Name the tracks' z.")
    if depth(Reader(tree, 0, 0).value("--z", selection.z)) == 1:
        selection = replace(selection, event=rows.event_columns(tree, options.event))
    elif options.event:
        raise DataError("--event is for trees with a row per track, but z has a list per entry.")
    read_events(tree, selection, needs, 0, 0, 0)
    return selection


def survey(
    name: str, path: str, options: InputOptions, needs: Needs, chunk_size: int | None
) -> Survey:
    with blaming(name):
        forget_file()
        file = open_file(path)
        selection = settle(file, options, needs)
        tree = file.tree(selection.tree)
        kept = read_events(tree, selection, needs, 0, 0, 0).kept if needs.keep else {}
        if selection.event:
            starts = rows.event_starts(tree, selection.event)
            n_events = len(starts) - 1
            if n_events == tree.n_entries > 1 and not options.event:
                raise DataError(
                    f"--z {selection.z!r} has one value per event, not a list of tracks. Name the "
                    "tracks' z or, if every event really has one track, give --event."
                )
            by_size = starts[np.searchsorted(starts, np.arange(0, tree.n_entries, _ROWS_PER_UNIT))]
            cuts = (starts[::chunk_size] if chunk_size else by_size).tolist()
        else:
            n_events = tree.n_entries
            branch = expression(selection.z, tree).branches()[0]
            cuts = list(range(0, n_events, chunk_size)) if chunk_size else tree.cuts(branch)
        types = {text: column.dtype.name for text, column in kept.items()}
        return Survey(file.identity, selection, n_events, sorted({*cuts, tree.n_entries}), types)
