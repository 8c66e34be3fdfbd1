"""Guess from names and values which branches hold the tracks. Only `inspect` ever guesses."""

import contextlib
import re
from collections.abc import Iterable

import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._arrays.quantities import ESSENTIAL, QUANTITIES, Per
from zvertex._doubts.tracks import likely_units
from zvertex._errors import DataError
from zvertex._expressions.resolve import expression
from zvertex._files.trees import InputFile, Tree
from zvertex._layouts.layout import quoted
from zvertex._layouts.refusals import nanoaod_options
from zvertex._layouts.request import Request
from zvertex._layouts.selection import Selection, collection_of
from zvertex._reading.first_look import counter_of
from zvertex._reading.reader import read_events
from zvertex._reading.survey import settle

_ENTRIES, _MOST_TRIES = 2000, 60
_TRACK = re.compile(r"track|trk|pfcand", re.IGNORECASE)


def first_events(file: InputFile, request: Request) -> tuple[Selection, Events]:
    needs = Needs(if_present=tuple(QUANTITIES))
    selection = settle(file, request, needs)
    tree = file.tree(selection.tree)
    return selection, read_events(tree, selection, needs, 0, min(tree.n_entries, _ENTRIES))


def has_tracks(events: Events) -> bool:
    return bool(np.any(np.isfinite(events.tracks.z) & (events.tracks.pt > 0)))


def likely_branches(tree: Tree) -> dict[str, list[str]]:
    """Expressions by quantity, the likeliest first."""
    types = tree.type_names()
    real = [name for name, kind in types.items() if re.search("float|double", kind, re.IGNORECASE)]
    found = {
        role: [n for pattern in quantity.spellings for n in real if re.search(pattern, n, re.I)]
        for role, quantity in QUANTITIES.items()
        if quantity.spellings
    }
    others = {name for role, names in found.items() if role != "z" for name in names}
    # Delphes' Track.Z is the true production point, and would flatter every method.
    found["z"] = [n for n in found["z"] if n not in others and not n.endswith("Track.Z")]
    for role, names in found.items():
        is_per_track = QUANTITIES[role].per is Per.TRACK
        found[role] = [_per_track(tree, n) if is_per_track else _per_event(tree, n) for n in names]
    found["pt"] += filter(None, (_pt_from_parts(tree, name) for name in real))
    return {
        role: sorted(
            dict.fromkeys(names),
            key=lambda n: QUANTITIES[role].per is Per.TRACK and not _TRACK.search(n),
        )
        for role, names in found.items()
    }


def _per_track(tree: Tree, name: str) -> str:
    counter = counter_of(tree, name)
    return f"{quoted(name)}[:{quoted(counter)}]" if counter else quoted(name)


def _per_event(tree: Tree, name: str) -> str:
    is_list = re.search(r"\[|vector|RVec", tree.type_name(name))
    return f"first({quoted(name)})" if is_list else quoted(name)


def _pt_from_parts(tree: Tree, name: str) -> str | None:
    if re.fullmatch(r".*(\.f|[pP]_?|momentum\.)[xX]", name) and "Point" not in name:
        other = name[:-1] + {"x": "y", "X": "Y"}[name[-1]]
        return (
            f"hypot({_per_track(tree, name)}, {_per_track(tree, other)})" if other in tree else None
        )
    if name.endswith("qOverP") and (theta := name.removesuffix("qOverP") + "theta") in tree:
        return f"sin({_per_track(tree, theta)}) / abs({_per_track(tree, name)})"
    return None


def _are_akin(tree: Tree, first: str, second: str) -> bool:
    """Whether they seem to be of one collection: `trk_z` and `trk_pt`, or `z` and `pt`."""
    a, b = (expression(text, tree).branches()[0] for text in (first, second))
    if "." in a and "." in b:
        return collection_of(a).partition("_")[0] == collection_of(b).partition("_")[0]
    return a[:3] == b[:3] or max(len(a), len(b)) <= 6


def best_guess(file: InputFile, request: Request, likely: dict[str, list[str]]) -> Request | None:
    """The first z and pT of one collection that give tracks, with whatever else fits them."""
    tree = file.tree(str(request.get("tree")))
    if nanoaod := nanoaod_options(tree):
        return _first_readable(file, request, [nanoaod])
    pairs = [(z, pt) for z in likely["z"] for pt in likely["pt"] if _are_akin(tree, z, pt)]
    guess = _first_readable(file, request, ({"z": z, "pt": pt} for z, pt in pairs[:_MOST_TRIES]))
    if guess is None:
        return None
    for role, names in likely.items():
        if QUANTITIES[role].per is Per.TRACK:
            names = [name for name in names if _are_akin(tree, guess.options["z"], name)]
        if role not in ESSENTIAL and request.get(role) is None:
            guess = _first_readable(file, guess, ({role: name} for name in names[:3])) or guess
    units = likely_units(first_events(file, guess)[1].tracks)
    return guess.with_options({key: u for key, u in units.items() if guess.get(key) is None})


def _first_readable(
    file: InputFile, request: Request, changes: Iterable[dict[str, str]]
) -> Request | None:
    for change in changes:
        with contextlib.suppress(DataError):
            if has_tracks(first_events(file, changed := request.with_options(change))[1]):
                return changed
    return None
