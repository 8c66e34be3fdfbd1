"""Describe a file, and work out a command that would run on it."""

import shlex
from collections.abc import Sequence

from zvertex._arrays.events import Needs
from zvertex._arrays.quantities import QUANTITIES
from zvertex._display.table import Table
from zvertex._errors import DataError, printable
from zvertex._files.opening import Location, blaming, open_file
from zvertex._files.trees import InputFile
from zvertex._inspecting.guessing import best_guess, first_events, has_tracks, likely_branches
from zvertex._layouts.matching import ChoiceError
from zvertex._layouts.own import layout_text
from zvertex._layouts.request import Request, as_flags
from zvertex._reading.first_look import first_doubts
from zvertex._reading.survey import settle

_SHOWN_IF_ABSENT = ("z_err", "truth", "cut", "own vertex")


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
    absent = {name: row.help for name, row in QUANTITIES.items() if name not in options}
    units = ("length_unit", "momentum_unit")
    guessed = [unit for unit in units if request.get(unit) != asked.get(unit)]
    # A length unit in a layout counts as confirmed, and silences the doubt about it.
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
    doubts = dict(reversed(first_doubts(file.tree(selection.tree), events, selection, request)))
    lines += [f"Warning: {text}" for text in reversed(doubts.values())]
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
