"""Which layouts fit a tree, and with which of its track collections."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import awkward as ak

from zvertex._arrays.quantities import ESSENTIAL
from zvertex._base.errors import DataError, suggest
from zvertex._io.expressions.evaluate import evaluate
from zvertex._io.expressions.resolve import expression, fits
from zvertex._io.files.trees import Tree
from zvertex._io.layouts.layout import Choices, Layout, spelt_out
from zvertex._io.layouts.request import Request

_FEW_ENTRIES, _MANY_ENTRIES = 20, 2000


class ChoiceError(DataError):
    """The file can be read in several ways, which the message lists."""


@dataclass(frozen=True)
class Match:
    layout: Layout
    tree: str
    collections: tuple[str, ...]  # all that fit, the one in `expressions` first
    expressions: Mapping[str, str]
    warnings: tuple[str, ...] = ()

    @property
    def is_complete(self) -> bool:
        return all(name in self.expressions for name in ESSENTIAL)


def _fitting(choices: Choices, collection: str, tree: Tree) -> dict[str, str]:
    found = {
        name: next((t for t in spelt_out(choices, name, collection) if fits(t, tree)), None)
        for name in choices
    }
    return {name: text for name, text in found.items() if text}


def _collections(layout: Layout, tree: Tree, request: Request) -> list[str]:
    if not layout.collections:
        return [""]
    names = list(layout.collections)
    if layout.other_collections:
        found = map(re.compile(layout.other_collections).fullmatch, tree.short_names())
        others = [match[1] for match in found if match]
        names += [n for n in others if not (n[0] == "n" and n[1:] in others)]  # uproot's counters
    if wanted := request.get("collection"):
        # podio keeps the states of the tracks X in _X_trackStates, and formerly in X_1.
        names += [wanted, f"_{wanted}_trackStates", f"{wanted}_1"]
    return list(dict.fromkeys(names))


def match(layout: Layout, name: str, tree: Tree, request: Request) -> Match | None:
    """A layout fits if it finds z and pT, apart from one that the request gives instead."""
    essential = {key: layout.choices[key] for key in ESSENTIAL if not request.get(key)}
    found = {
        c: _fitting({key: layout.choices[key] for key in ESSENTIAL}, c, tree).keys()
        for c in _collections(layout, tree, request)
    }
    fitting = [c for c, keys in found.items() if keys >= essential.keys()]
    most = max((len(found[c]) for c in fitting), default=0)
    fitting = [c for c in fitting if len(found[c]) == most][: None if most else 1]
    if not fitting:
        return None
    return Match(layout, name, tuple(fitting), _fitting(layout.choices, fitting[0], tree))


def refined(found: Match, tree: Tree, request: Request) -> Match:
    """Settle what only the first entries' values can: the collection and the variant."""
    collection, warnings = _chosen_collection(found, tree, request)
    expressions = _fitting(found.layout.choices, collection, tree)
    for variant in found.layout.variants:
        (sign,) = spelt_out({"sign": variant.sign}, "sign", collection)
        if not fits(sign, tree) or not _mostly_holds(sign, tree):
            continue
        warnings += [variant.warning] if variant.warning else []
        # What stands instead describes the usual collection.
        is_usual = collection in ("", *found.layout.collections)
        instead = _fitting(variant.instead, collection, tree) if is_usual else {}
        lost = variant.instead.keys() - instead.keys()
        if any(name in lost and not request.get(name) for name in ESSENTIAL):
            raise DataError(variant.refusal)
        expressions = {k: text for k, text in expressions.items() if k not in lost} | instead
    return replace(
        found, collections=(collection,), expressions=expressions, warnings=tuple(warnings)
    )


def _mostly_holds(condition: str, tree: Tree) -> bool:
    values = _first_values(condition, tree)
    return bool(2 * ak.sum(values) > len(values))


def _first_values(text: str, tree: Tree) -> Any:
    for count in (_FEW_ENTRIES, _MANY_ENTRIES):
        stop = min(count, tree.n_entries)
        read = lambda name, stop=stop: tree.read(name, 0, stop)  # noqa: E731
        values = ak.ravel(evaluate(expression(text, tree), read))
        if len(values):
            return values
    return values


def _chosen_collection(found: Match, tree: Tree, request: Request) -> tuple[str, list[str]]:
    layout, names = found.layout, list(found.collections)
    if wanted := request.get("collection"):
        for name in (wanted, f"_{wanted}_trackStates", f"{wanted}_1"):
            if name in names:
                return name, []
        raise DataError(f"it has no track collection {wanted!r}.{suggest(wanted, names)}")
    z_of = {name: layout.options_for("z", name)[0] for name in names}
    if z := request.get("z"):
        used = set(expression(z, tree).branches())
        own = (n for n in names if used & set(expression(z_of[n], tree).branches()))
        return next(own, names[0]), []
    if len(names) > 1:
        names = [name for name in names if len(_first_values(z_of[name], tree))] or names[:1]
    if len(names) == 1:
        return names[0], []
    if names[0] in layout.collections:
        others = ", ".join(names[1:])
        return names[0], [
            f"its tracks are read from {names[0]}, but it also has {others}. Choose or confirm "
            "with --collection."
        ]
    choices = " or ".join(f"--collection {name}" for name in names)
    raise ChoiceError(f"it has several track collections. Choose with {choices}.")
