"""Describe a file, and work out a command that would run on it."""

import shlex
from dataclasses import replace

from zvertex._errors import DataError, printable
from zvertex._io.events import Events
from zvertex._io.files import RootFile, blaming
from zvertex._io.guessing import best_guess, first_events, likely_branches
from zvertex._io.options import InputOptions
from zvertex._io.selection import Selection, as_flags
from zvertex._io.units import unit_doubts
from zvertex._table import Table


def inspect_file(name: str, options: InputOptions) -> str:
    with blaming(name):
        file = RootFile(name)
        trees = {tree_name: file.tree(tree_name) for tree_name in file.tree_names}
        rows = [
            [n, t.kind, f"{t.n_entries:,}", f"{len(t.type_names()):,}"] for n, t in trees.items()
        ]
        parts = [name, Table(["tree", "kind", "entries", "branches"], rows, n_labels=2).text()]
        try:
            parts += _recognised(name, file, options)
        except DataError as error:
            if not trees:
                raise
            parts += [f"It cannot be read without help: {error}", *_guesses(name, file, options)]
    return printable("\n\n".join(parts))


def _recognised(name: str, file: RootFile, options: InputOptions) -> list[str]:
    selection, events = first_events(file, options)
    shown = {
        "z": selection.z,
        "pT": selection.pt,
        "z error": selection.z_err,
        "truth": selection.truth,
        "cut": " & ".join(selection.cuts),
        "own vertex": selection.own_vertex,
    }
    lines = [f"Read as {selection.describe()}:"]
    lines += [f"  {label:10}  {text or '(none)'}" for label, text in shown.items()]
    flags = {key: value for key, value in vars(options).items() if value is not None}
    reference = {"reference": selection.own_vertex} if selection.own_vertex else {}
    commands = [f"find {shlex.quote(name)} -o vertices.root {as_flags(flags)}"]
    if selection.truth:
        commands.append(f"compare {shlex.quote(name)} {as_flags(flags | reference)}")
    return [
        "\n".join(lines + _preview(events, selection, options)),
        "Try:\n" + "\n".join(f"  zvertex {command}".rstrip() for command in commands),
    ]


def _preview(events: Events, selection: Selection, options: InputOptions) -> list[str]:
    if not len(events.tracks):
        return ["The tree has no entries."]
    mean = events.tracks.counts.mean()
    doubts = [f"Warning: {doubt}" for doubt in unit_doubts(events, selection, options)]
    return [f"The first {len(events.tracks):,} events have {mean:.1f} tracks on average.", *doubts]


def _guesses(name: str, file: RootFile, options: InputOptions) -> list[str]:
    names = [options.tree] if options.tree else file.tree_names
    likely = {tree: likely_branches(file.tree(tree)) for tree in names}
    tree = max(names, key=lambda n: (bool(likely[n]["z"]), bool(likely[n]["pt"])))
    lines = [f"  {role:6} {', '.join(found[:5])}" for role, found in likely[tree].items() if found]
    parts = [f"Likely branches of {tree}:\n" + "\n".join(lines)] if lines else []
    if guess := best_guess(file, replace(options, tree=tree), likely[tree]):
        return [*parts, "A guess, to be checked:", *_recognised(name, file, guess)]
    some = ", ".join(list(file.tree(tree).type_names())[:30])
    return [*parts, f"No pair of branches looks like the z and pT of tracks. {tree} begins: {some}"]
