"""Guess from names and values which branches hold the tracks. Only `inspect` ever guesses."""

import contextlib
import re
from dataclasses import replace

from zvertex._errors import DataError
from zvertex._io.events import Events, read_events
from zvertex._io.files import RootFile
from zvertex._io.options import InputOptions, Needs
from zvertex._io.selection import Selection, nanoaod_options
from zvertex._io.survey import settle
from zvertex._io.trees import Tree
from zvertex._io.units import likely_units

_ENTRIES = 2000
_TRACK = re.compile(r"track|trk|pfcand", re.IGNORECASE)
# The more telling patterns come first.
_HINTS = {
    "z": (r"(z0|dz|vz|referencepoint.*z)$", r"(^|[._:])f?z$", r"(?<![p_])z$"),
    "pt": (r"(^|[._:])f?pt$", r"pt$"),
    "z_err": (r"(z0?_?(err|error|sigma|unc)|(err|error|sigma)_?d?z0?)$",),
    "truth": (r"(true|truth|gen|mc|sim).*(vtx|vert|pv).*z$", r"(true|truth)_?z$|z_?(true|truth)$"),
}


def first_events(file: RootFile, options: InputOptions) -> tuple[Selection, Events]:
    needs = Needs(z_err=True, truth_if_present=True)
    selection = settle(file, options, needs)
    tree = file.tree(selection.tree)
    return selection, read_events(tree, selection, needs, 0, 0, min(tree.n_entries, _ENTRIES))


def likely_branches(tree: Tree) -> dict[str, list[str]]:
    """Expressions for z, pt, z_err and truth, the likeliest first."""
    types = tree.type_names()
    real = [name for name, kind in types.items() if re.search("float|double", kind, re.IGNORECASE)]
    found = {
        role: [n for pattern in patterns for n in real if re.search(pattern, n, re.IGNORECASE)]
        for role, patterns in _HINTS.items()
    }
    found["z"] = [name for name in found["z"] if name not in found["truth"] + found["z_err"]]
    # Delphes' Track.Z is the true production point, and would flatter every method.
    found["z"] = [name for name in found["z"] if not name.endswith("Track.Z")]
    found["truth"] = [
        f"first({_quoted(name)})" if re.search(r"\[|vector|RVec", types[name]) else name
        for name in found["truth"]
    ]
    for name in real:  # momenta stored as components
        if re.fullmatch(r".*(\.f|[pP]_?)[xX]", name) and "Point" not in name:
            other = name[:-1] + {"x": "y", "X": "Y"}[name[-1]]
            found["pt"] += [f"hypot({_quoted(name)}, {_quoted(other)})"] * (other in tree)
    return {
        role: sorted(dict.fromkeys(names), key=lambda n: role != "truth" and not _TRACK.search(n))
        for role, names in found.items()
    }


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[\w.:]+", name) else f"`{name}`"


def best_guess(
    file: RootFile, options: InputOptions, likely: dict[str, list[str]]
) -> InputOptions | None:
    """The first pair of z and pT that can be read, with whatever else fits it."""
    pairs = [{"z": z, "pt": pt} for z in likely["z"][:3] for pt in likely["pt"][:4]]
    nanoaod = nanoaod_options(file.tree(str(options.tree)))
    guess = _first_readable(file, options, [nanoaod] if nanoaod else pairs)
    if guess is None or nanoaod:
        return guess
    errors = [name for name in likely["z_err"] if name[:3] == str(guess.z)[:3]]
    for role, names in (("z_err", errors), ("truth", likely["truth"])):
        guess = _first_readable(file, guess, [{role: name} for name in names[:3]]) or guess
    units = likely_units(first_events(file, guess)[1].tracks)
    return replace(guess, **{key: u for key, u in units.items() if getattr(guess, key) is None})


def _first_readable(
    file: RootFile, options: InputOptions, changes: list[dict[str, str]]
) -> InputOptions | None:
    for change in changes:
        with contextlib.suppress(DataError):
            first_events(file, changed := replace(options, **change))
            return changed
    return None
