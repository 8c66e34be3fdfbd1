"""Describe a file, and work out a command that would run on it."""

import shlex

from zvertex._arrays.quantities import QUANTITIES
from zvertex._display.table import Table
from zvertex._errors import DataError, printable
from zvertex._files.opening import InputFile, blaming
from zvertex._inspecting.guessing import best_guess, first_events, has_tracks, likely_branches
from zvertex._layouts.matching import ChoiceError
from zvertex._layouts.request import Request, as_flags
from zvertex._reading.first_look import first_doubts

_SHOWN_IF_ABSENT = ("z_err", "truth", "cut", "own vertex")


def inspect_file(name: str, request: Request) -> str:
    with blaming(name):
        file = InputFile(name)
        trees = {tree_name: file.tree(tree_name) for tree_name in file.tree_names}
        rows = [
            [n, t.kind, f"{t.n_entries:,}", f"{len(t.type_names()):,}"] for n, t in trees.items()
        ]
        parts = [name, Table(["tree", "kind", "entries", "branches"], rows, n_labels=2).text()]
        try:
            parts += _recognised(name, file, request)
        except DataError as error:
            if not trees:
                raise
            parts.append(f"It cannot be read without help: {error}")
            if not isinstance(error, ChoiceError):
                parts += _guesses(name, file, request)
    return printable("\n\n".join(parts))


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


def _guesses(name: str, file: InputFile, request: Request) -> list[str]:
    names = [wanted] if (wanted := request.get("tree")) else file.tree_names
    likely = {tree: likely_branches(file.tree(tree)) for tree in names}
    tree = max(names, key=lambda n: (bool(likely[n]["z"]), bool(likely[n]["pt"])))
    lines = [f"  {role:6} {', '.join(found[:5])}" for role, found in likely[tree].items() if found]
    parts = [f"Likely branches of {tree}:\n" + "\n".join(lines)] if lines else []
    if guess := best_guess(file, request.with_options({"tree": tree}), likely[tree]):
        return [*parts, "A guess, to be checked:", *_recognised(name, file, guess)]
    some = ", ".join(list(file.tree(tree).type_names())[:30])
    return [*parts, f"No pair of branches looks like the z and pT of tracks. {tree} begins: {some}"]
