"""Describe a file, and work out a command that would run on it.

Only for this are the tracks' branches ever guessed, from their names and values.
"""

import contextlib
import shlex
from collections.abc import Iterable, Sequence

import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._arrays.quantities import ESSENTIAL, QUANTITIES, Per, Unit
from zvertex._base.display import Table
from zvertex._base.errors import DataError, printable
from zvertex._io.expressions.resolve import expression
from zvertex._io.files.blame import blaming
from zvertex._io.files.joins.joined import JoinedFile, base_name
from zvertex._io.files.opening import Location, open_file
from zvertex._io.files.trees import Tree
from zvertex._io.guesses import likely_branches
from zvertex._io.layouts.matching import ChoiceError
from zvertex._io.layouts.own import layout_text
from zvertex._io.layouts.refusals import nanoaod_options
from zvertex._io.layouts.request import Request, as_flags
from zvertex._io.layouts.selection import Selection, collection_of
from zvertex._io.reader import read_events
from zvertex._io.sanity import first_problems
from zvertex._io.survey import settle
from zvertex._sanity.tracks import likely_units

_SHOWN_IF_ABSENT = ("z_err", "truth", "cut", "own vertex")

_ENTRIES, _MOST_TRIES = 2000, 60
_MOST_TREES_TO_SHOW, _MOST_TREES_TO_COUNT = 8, 1000  # each takes milliseconds to open


def inspect_file(location: Location, request: Request) -> tuple[str, str | None]:
    """What to show and, if there is a way to read the file, the text of a layout that does."""
    working = None
    with blaming(location.name):
        file = open_file(location)
        parts = [location.name, _table_of_trees(file).text()]
        try:
            parts += _recognised(location, file, request)
            working = request
            guess = _with_truth_from_beside(file, request, settle(file, request, Needs()).tree)
            if guess is not request:
                flag = as_flags({"truth": guess.options["truth"]})
                parts.append(f"Another tree may have the truth. To use it as a friend, add {flag}")
        except DataError as error:
            if not file.tree_names:
                raise
            parts.append(f"It cannot be read without help: {error}")
            if not isinstance(error, ChoiceError):
                guesses, working = _guesses(location, file, request)
                parts += guesses
        layout = _as_layout(file, working, request) if working else None
        return printable("\n\n".join(parts)), layout


def _as_layout(file: JoinedFile, request: Request, asked: Request) -> str:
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


def _recognised(location: Location, file: JoinedFile, request: Request) -> list[str]:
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
    name, flags = location.name, request.as_mapping() | {"friend": [*map(str, location.friends)]}
    reference = {"reference": selection.own_vertex} if selection.own_vertex else {}
    commands = [f"find {shlex.quote(name)} -o vertices.root {as_flags(flags)}"]
    if "truth" in selection.expressions:
        commands.append(f"compare {shlex.quote(name)} {as_flags(flags | reference)}")
    else:
        commands.append(f"calibrate {shlex.quote(name)} -o calibration.json {as_flags(flags)}")
    return [
        "\n".join(lines),
        "Try:\n" + "\n".join(f"  zvertex {command}".rstrip() for command in commands),
    ]


def _table_of_trees(file: JoinedFile) -> Table:
    def row(name: str) -> list[str]:
        tree = file.tree(name)
        is_counted = not tree.is_chain or len(file.tree_names) <= _MOST_TREES_TO_COUNT
        entries = f"{tree.n_entries:,}" if is_counted else "many"
        return [name, tree.kind, entries, f"{len(tree.type_names()):,}"]

    rows = [row(name) for name in file.chained(file.tree_names)]
    return Table(["tree", "kind", "entries", "branches"], rows, n_labels=2)


def _guesses(
    location: Location, file: JoinedFile, request: Request
) -> tuple[list[str], Request | None]:
    names = [wanted] if (wanted := request.get("tree")) else file.chained(file.tree_names)
    likely = {tree: likely_branches(file.tree(tree)) for tree in names}
    names.sort(key=lambda n: (not likely[n]["z"], not likely[n]["pt"]))
    parts = []
    for tree in names:
        if roles := {role: ", ".join(found[:5]) for role, found in likely[tree].items() if found}:
            lines = (f"  {role:{max(map(len, roles))}}  {text}" for role, text in roles.items())
            parts.append(f"Likely branches of {tree}:\n" + "\n".join(lines))
    parts = parts[:_MOST_TREES_TO_SHOW]
    for tree in names:
        if guess := best_guess(file, request.with_options({"tree": tree}), likely[tree]):
            guess = _with_truth_from_beside(file, guess, tree)
            return [*parts, "A guess, to be checked:", *_recognised(location, file, guess)], guess
    some = ", ".join(list(file.tree(names[0]).type_names())[:30])
    parts.append(
        f"No pair of branches looks like the z and pT of tracks. {names[0]} begins: {some}"
    )
    return parts, None


def _with_truth_from_beside(file: JoinedFile, request: Request, tree: str) -> Request:
    """From another of the file's trees, if there is none so far and that can be a friend."""
    if request.get("truth") is not None or "truth" in settle(file, request, Needs()).expressions:
        return request
    others = [name for name in file.chained(file.tree_names) if name != tree]
    found = (likely_branches(file.tree(name), f"{base_name(name)}.")["truth"] for name in others)
    changes = ({"truth": text} for texts in found for text in texts[:3])
    return _first_readable(file, request, changes) or request


def first_events(file: JoinedFile, request: Request) -> tuple[Selection, Events]:
    needs = Needs(if_present=tuple(QUANTITIES))
    selection = settle(file, request, needs)
    tree = file.tree(selection.tree)
    return selection, read_events(tree, selection, needs, 0, min(tree.n_entries, _ENTRIES))


def has_tracks(events: Events) -> bool:
    return bool(np.any(np.isfinite(events.tracks.z) & (events.tracks.pt > 0)))


def _are_akin(tree: Tree, first: str, second: str) -> bool:
    """Whether they seem to be of one collection: `trk_z` and `trk_pt`, or `z` and `pt`."""
    a, b = (expression(text, tree).branches()[0] for text in (first, second))
    if "." in a and "." in b:
        return collection_of(a).partition("_")[0] == collection_of(b).partition("_")[0]
    return a[:3] == b[:3] or max(len(a), len(b)) <= 6


def best_guess(file: JoinedFile, request: Request, likely: dict[str, list[str]]) -> Request | None:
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
    file: JoinedFile, request: Request, changes: Iterable[dict[str, str]]
) -> Request | None:
    for change in changes:
        with contextlib.suppress(DataError):
            if has_tracks(first_events(file, changed := request.with_options(change))[1]):
                return changed
    return None
