"""Describe a file, and work out a command that would run on it."""

import re
import shlex
from dataclasses import replace

from zvertex._errors import DataError, printable
from zvertex._io.events import read_events
from zvertex._io.files import RootFile, blaming
from zvertex._io.options import InputOptions, Needs
from zvertex._io.selection import Selection, as_flags, nanoaod_options
from zvertex._io.survey import settle
from zvertex._io.trees import Tree
from zvertex._io.units import unit_doubts
from zvertex._table import Table

_PREVIEW_ENTRIES = 2000
_TRACK = re.compile(r"track|trk|pfcand", re.IGNORECASE)
# Patterns for the end of a name, the more telling ones first.
_HINTS = {
    "z": (r"(z0|dz|vz|referencepoint.*z)$", r"(^|[._:])f?z$", r"[a-z]Z$"),
    "pt": (r"(^|[._:])f?pt$", r"pt$"),
    "z_err": (r"(z0?_?(err|error|sigma|unc)|(err|error|sigma)_?d?z0?)$",),
    "truth": (r"(true|truth|gen|mc|sim).*(vtx|vert|pv).*z$", r"(true|truth)_?z$|z_?(true|truth)$"),
}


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
    selection = settle(file, options, Needs(z_err=True, truth_if_present=True))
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
        "\n".join(lines + _preview(file.tree(selection.tree), selection, options)),
        "Try:\n" + "\n".join(f"  zvertex {command}".rstrip() for command in commands),
    ]


def _preview(tree: Tree, selection: Selection, options: InputOptions) -> list[str]:
    stop = min(tree.n_entries, _PREVIEW_ENTRIES)
    events = read_events(tree, selection, Needs(z_err=True, truth_if_present=True), 0, 0, stop)
    if not stop:
        return ["The tree has no entries."]
    mean = events.tracks.counts.mean()
    doubts = [f"Warning: {doubt}" for doubt in unit_doubts(events, selection, options)]
    return [f"The first {len(events.tracks):,} events have {mean:.1f} tracks on average.", *doubts]


def _guesses(name: str, file: RootFile, options: InputOptions) -> list[str]:
    names = [options.tree] if options.tree else file.tree_names
    likely = {tree: _likely(file.tree(tree)) for tree in names}
    tree = max(names, key=lambda n: (bool(likely[n]["z"]), bool(likely[n]["pt"])))
    lines = [f"  {role:6} {', '.join(found[:5])}" for role, found in likely[tree].items() if found]
    parts = [f"Likely branches of {tree}:\n" + "\n".join(lines)] if lines else []
    for flags in _attempts(file.tree(tree), likely[tree]):
        for choice in (flags, {key: flags[key] for key in ("z", "pt")}):
            try:
                return [
                    *parts,
                    "A guess, to be checked:",
                    *_recognised(name, file, replace(options, tree=tree, **choice)),
                ]
            except DataError:
                continue
    some = ", ".join(list(file.tree(tree).type_names())[:30])
    return [*parts, f"No pair of branches looks like the z and pT of tracks. {tree} begins: {some}"]


def _likely(tree: Tree) -> dict[str, list[str]]:
    numeric = [
        name for name, kind in tree.type_names().items() if re.search("float|double", kind, re.I)
    ]
    numeric.sort(key=lambda name: not _TRACK.search(name))
    likely = {}
    for role, patterns in _HINTS.items():
        found = [n for pattern in patterns for n in numeric if re.search(pattern, n, re.IGNORECASE)]
        likely[role] = sorted(
            dict.fromkeys(found), key=lambda n: role != "truth" and not _TRACK.search(n)
        )
    # Momenta stored as components.
    for name in numeric:
        if (match := re.fullmatch(r"(.*(?:\.f|[pP]_?))([xX])", name)) and "Point" not in name:
            other = match[1] + {"x": "y", "X": "Y"}[match[2]]
            if other in tree and (_TRACK.search(name) or not likely["pt"]):
                likely["pt"].append(f"hypot({_quoted(name)}, {_quoted(other)})")
    likely["pt"].sort(key=lambda name: not _TRACK.search(name))
    likely["z"] = [
        n
        for n in likely["z"]
        if n not in likely["truth"] + likely["z_err"] and not re.search(r"[._]p_?z$", n, re.I)
    ]
    return likely


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[\w.:]+", name) else f"`{name}`"


def _attempts(tree: Tree, likely: dict[str, list[str]]) -> list[dict[str, str]]:
    if flags := nanoaod_options(tree):
        return [flags]
    extras = {role: found[0] for role in ("z_err", "truth") if (found := likely[role])}
    if "truth" in extras and re.search(r"\[|vector|RVec", tree.type_names()[extras["truth"]]):
        extras["truth"] = f"first({_quoted(extras['truth'])})"
    return [{"z": z, "pt": pt} | extras for z in likely["z"][:3] for pt in likely["pt"][:4]]
