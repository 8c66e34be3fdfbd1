"""Describe a file, and work out a command that would run on it.

Only here are the tracks' branches ever guessed, from their names and values.
"""

import contextlib
import re
import shlex
from collections.abc import Iterable, Sequence

import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._arrays.quantities import ESSENTIAL, QUANTITIES, Per, Unit
from zvertex._base.display import Table
from zvertex._base.errors import DataError, printable
from zvertex._io.expressions.resolve import expression
from zvertex._io.files.opening import Location, blaming, open_file
from zvertex._io.files.trees import InputFile, Tree
from zvertex._io.layouts.layout import quoted
from zvertex._io.layouts.matching import ChoiceError
from zvertex._io.layouts.own import layout_text
from zvertex._io.layouts.refusals import nanoaod_options
from zvertex._io.layouts.request import Request, as_flags
from zvertex._io.layouts.selection import Selection, collection_of
from zvertex._io.reader import read_events
from zvertex._io.sanity import counter_of, first_problems
from zvertex._io.survey import settle
from zvertex._sanity.tracks import likely_units

_SHOWN_IF_ABSENT = ("z_err", "truth", "cut", "own vertex")

_ENTRIES, _MOST_TRIES = 2000, 60
_TRACK = re.compile(r"track|trk|pfcand", re.IGNORECASE)


def inspect_file(location: Location, request: Request) -> tuple[str, str | None]:
    """What to show and, if there is a way to read the file, the text of a layout that does."""
    name, working = location.name, None
    with blaming(name):
        file = open_file(location)
        trees = {tree_name: file.tree(tree_name) for tree_name in file.tree_names}
        rows = [
            [n, t.kind, f"{t.n_entries:,}", f"{len(t.type_names()):,}"] for n, t in trees.items()
        ]
        parts = [name, Table(["tree", "kind", "entries", "branches"], rows, n_labels=2).text()]
        try:
            parts += _recognised(name, file, request)
            working = request
        except DataError as error:
            if not trees:
                raise
            parts.append(f"It cannot be read without help: {error}")
            if not isinstance(error, ChoiceError):
                guesses, working = _guesses(name, file, request)
                parts += guesses
        layout = _as_layout(file, working, request) if working else None
        return printable("\n\n".join(parts)), layout


def _as_layout(file: InputFile, request: Request, asked: Request) -> str:
    """With every expression spelt out, to be edited."""
    selection = settle(file, request, Needs())
    options: dict[str, str | Sequence[str]] = {"tree": selection.tree, **selection.expressions}
    if selection.cuts:
        options["cut"] = selection.cuts
    if "" in request.cuts:
        options["cut"] = ["", *selection.cuts]
    options |= {name: "" for name in QUANTITIES if request.get(name) == ""}
    if selection.event:
        options["event"] = ",".join(selection.event)
    options |= {"length_unit": selection.length_unit, "momentum_unit": selection.momentum_unit}
    if any(QUANTITIES[name].unit is Unit.TIME for name in selection.expressions):
        options["time_unit"] = selection.time_unit
    absent = {name: row.help for name, row in QUANTITIES.items() if name not in options}
    units = ("length_unit", "momentum_unit")
    guessed = [unit for unit in units if request.get(unit) != asked.get(unit)]
    # A length unit in a layout counts as confirmed, and silences the problem about it.
    assumed = [] if selection.length_is_known else ["length_unit"]
    return layout_text(options, absent, guessed=guessed, assumed=assumed)


def _recognised(name: str, file: InputFile, request: Request) -> list[str]:
    selection, events = first_events(file, request)
    shown = {name: selection.expressions.get(name) for name in QUANTITIES}
    shown |= {"cut": " & ".join(selection.cuts), "own vertex": selection.own_vertex}
    shown = {label: text for label, text in shown.items() if text or label in _SHOWN_IF_ABSENT}
    width = max(map(len, shown))
    lines = [f"Read as {selection.describe()}:"]
    lines += [f"  {label:{width}}  {text or '(none)'}" for label, text in shown.items()]
    if not len(events):
        return ["\n".join([*lines, "The tree has no entries."])]
    mean = events.tracks.counts.mean()
    lines.append(f"The first {len(events):,} events have {mean:.1f} tracks on average.")
    problems = dict(reversed(first_problems(file.tree(selection.tree), events, selection, request)))
    lines += [f"Warning: {text}" for text in reversed(problems.values())]
    if not has_tracks(events):
        return ["\n".join([*lines, "None has a usable track, so there is no vertex to find."])]
    flags = request.as_mapping()
    reference = {"reference": selection.own_vertex} if selection.own_vertex else {}
    commands = [f"find {shlex.quote(name)} -o vertices.root {as_flags(flags)}"]
    if "truth" in selection.expressions:
        commands.append(f"compare {shlex.quote(name)} {as_flags(flags | reference)}")
    return [
        "\n".join(lines),
        "Try:\n" + "\n".join(f"  zvertex {command}".rstrip() for command in commands),
    ]


def _guesses(name: str, file: InputFile, request: Request) -> tuple[list[str], Request | None]:
    names = [wanted] if (wanted := request.get("tree")) else file.tree_names
    likely = {tree: likely_branches(file.tree(tree)) for tree in names}
    tree = max(names, key=lambda n: (bool(likely[n]["z"]), bool(likely[n]["pt"])))
    lines = [f"  {role:6} {', '.join(found[:5])}" for role, found in likely[tree].items() if found]
    parts = [f"Likely branches of {tree}:\n" + "\n".join(lines)] if lines else []
    if guess := best_guess(file, request.with_options({"tree": tree}), likely[tree]):
        return [*parts, "A guess, to be checked:", *_recognised(name, file, guess)], guess
    some = ", ".join(list(file.tree(tree).type_names())[:30])
    parts.append(f"No pair of branches looks like the z and pT of tracks. {tree} begins: {some}")
    return parts, None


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
