"""Settle, for one file, which tree and which expressions give the quantities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from zvertex._arrays.events import Needs, Origin
from zvertex._arrays.quantities import ESSENTIAL, QUANTITIES, Per, names_per
from zvertex._arrays.units import scale_of
from zvertex._base.errors import DataError
from zvertex._io.expressions.resolve import expression
from zvertex._io.files.joins.chain import are_numbered
from zvertex._io.files.joins.joined import JoinedFile
from zvertex._io.files.trees import Tree
from zvertex._io.layouts.known import LAYOUTS
from zvertex._io.layouts.layout import Layout
from zvertex._io.layouts.matching import ChoiceError, Match, match, refined
from zvertex._io.layouts.refusals import unrecognised
from zvertex._io.layouts.request import Request, as_flags


@dataclass(frozen=True)
class Selection:
    layout: str | None
    tree: str
    expressions: Mapping[str, str]  # by quantity
    cuts: tuple[str, ...]
    own_vertex: str | None
    length_unit: str
    momentum_unit: str
    length_is_known: bool
    collection: str = ""  # if it is not the layout's usual one
    warnings: tuple[str, ...] = ()
    event: tuple[str, ...] = ()  # the columns that number events, if each row is one track
    is_on_axis: bool = False  # a sample shows no need to read what only the beam takes
    beam_note: str = ""  # if its beam is the one that was fitted to that sample
    time_unit: str = "ns"

    def scale(self, name: str) -> float:
        """From the file's unit of a quantity to ours."""
        return scale_of(name, self.length_unit, self.momentum_unit, self.time_unit)

    def is_read(self, name: str, needs: Needs) -> bool:
        is_spared = self.is_on_axis and QUANTITIES[name].per is Per.TRACK
        return needs.insists_on(name) or (needs.wants(name) and not is_spared)

    @property
    def origin(self) -> Origin:
        units = self.length_unit, self.momentum_unit
        scale, has_fitted_beam = self.scale("z"), bool(self.beam_note)
        return Origin(True, *units, scale, self.length_is_known, has_fitted_beam, self.time_unit)

    def describe(self) -> str:
        what = f"layout {self.layout}" if self.layout else "the given branches"
        what += f" with {self.collection}" if self.collection else ""
        rows = f", a row per track by {', '.join(self.event)}" if self.event else ""
        errors = "" if "z_err" in self.expressions else ", no z errors"
        units = f"{self.length_unit} and {self.momentum_unit}"
        units += f", times in {self.time_unit}" if "t" in self.expressions else ""
        return f"{what}, tree {self.tree} in {units}{rows}{errors}"

    def record(self) -> dict[str, Any]:
        return {
            "layout": self.layout,
            "tree": self.tree,
            **{name: self.expressions.get(name) for name in QUANTITIES},
            "cuts": self.cuts,
            "length_unit": self.length_unit,
            "momentum_unit": self.momentum_unit,
            "time_unit": self.time_unit,
            "event": self.event,
        }


def select(file: JoinedFile, request: Request) -> Selection:
    if not file.tree_names:
        raise DataError(file.why_no_trees())
    z, pt, layout, tree = map(request.get, ("z", "pt", "layout", "tree"))
    if z is not None and pt is not None and layout is None:
        name = tree or _tree_with(file, z, pt)
        matches = _matches(file, [name], list(LAYOUTS.values()), Request())
        return _merge(file, name, request, matches[0] if len(matches) == 1 else None)
    layouts = [LAYOUTS[layout]] if layout else list(LAYOUTS.values())
    if tree:
        matches = _matches(file, [tree], layouts, request)
    else:
        # Opening every tree of a large file is slow, so try the usual names first.
        usual = [n for n in file.tree_names if any(layout.is_usual(n) for layout in layouts)]
        matches = _matches(file, file.chained(usual), layouts, request)
        matches = matches or _matches(file, file.chained(file.tree_names), layouts, request)
    if not matches:
        raise DataError(unrecognised(file, request))
    own = [m for m in matches if _owns(file.tree(m.tree), z or m.expressions["z"])]
    if len(matches := own or matches) > 1:
        choices = " or ".join(as_flags({"layout": m.layout.name, "tree": m.tree}) for m in matches)
        raise ChoiceError(f"it can be read in more than one way. Choose with {choices}.")
    return _merge(file, matches[0].tree, request, matches[0])


def _owns(tree: Tree, z: str) -> bool:
    """Friends see each other's branches. The one that holds the tracks is the tree to read."""
    return any(map(tree.owns, expression(z, tree).branches()))


def _tree_with(file: JoinedFile, z: str, pt: str) -> str:
    def n_missing(name: str) -> int:
        tree = file.tree(name)
        return sum(b not in tree for text in (z, pt) for b in expression(text, tree).branches())

    names = file.chained(file.tree_names)
    odd = [n for n in names if file.tree(n).is_spelt(z) or file.tree(n).is_spelt(pt)]
    missing = {name: n_missing(name) for name in odd or names}
    nearest = [name for name, count in missing.items() if count == min(missing.values())]
    nearest = [name for name in nearest if _owns(file.tree(name), z)] or nearest
    if len(nearest) > 1 and missing[nearest[0]] == 0:
        raise DataError(f"the trees {', '.join(nearest)} all have these branches. Give --tree.")
    return max(nearest, key=lambda name: len(file.tree(name).type_names()))


def _chain_warnings(file: JoinedFile, name: str, request: Request) -> list[str]:
    """Folders with names of their own may hold the same events again."""
    if request.get("tree") or are_numbered(members := file.members(name)):
        return []
    return [
        f"the trees {', '.join(members[:4])}{', ...' * (len(members) > 4)} are read as one chain. "
        f"If they are variations of the same events, choose one with --tree; otherwise confirm "
        f"with {as_flags({'tree': name})}."
    ]


def _matches(
    file: JoinedFile, trees: list[str], layouts: list[Layout], request: Request
) -> list[Match]:
    found: list[Match] = []
    for name in trees:
        tree = file.tree(name)
        for layout in layouts:
            is_named = layout.is_usual(name) or len(layouts) == 1
            if layout.telling and not is_named and not any(b in tree for b in layout.telling):
                continue
            found += filter(None, [match(layout, name, tree, request)])
    return [each for each in found if each.is_complete] or found


def _merge(file: JoinedFile, tree_name: str, request: Request, found: Match | None) -> Selection:
    tree = file.tree(tree_name)
    warnings = [*file.checked(tree_name), *_chain_warnings(file, tree_name, request)]
    if request.get("collection") and not (found and found.layout.collections):
        raise DataError("its layout has no collections to choose from. Leave out --collection.")
    found = found and refined(found, tree, request)
    expressions = dict(found.expressions) if found else {}
    for name in _not_of_these_tracks(expressions.get("z"), request, tree):
        expressions.pop(name, None)
    expressions |= {name: text for name, text in request.options.items() if name in QUANTITIES}
    own_cut = None if "" in request.cuts else expressions.get("cut")
    layout = found.layout if found else Layout("", (), {})
    collection = found.collections[0] if found else ""
    return Selection(
        layout=layout.name or None,
        tree=tree_name,
        expressions={
            n: expressions.get(n, "") for n in QUANTITIES if expressions.get(n) or n in ESSENTIAL
        },
        cuts=tuple(dict.fromkeys(filter(None, (own_cut, *request.cuts)))),
        own_vertex=expressions.get("own_vertex"),
        length_unit=request.get("length_unit") or layout.length_unit,
        momentum_unit=request.get("momentum_unit") or layout.momentum_unit,
        time_unit=request.get("time_unit") or layout.time_unit,
        length_is_known=request.get("length_unit") is not None
        or (layout.name not in ("", "flat") and request.get("z") is None),
        collection="" if collection in layout.collections else collection,
        warnings=(*warnings, *(found.warnings if found else ())),
    )


def _not_of_these_tracks(own_z: str | None, request: Request, tree: Tree) -> list[str]:
    """What the layout has per track, if the z that was asked for is that of other tracks."""
    if not own_z or (z := request.get("z")) is None:
        return []
    per_track = [name for name in names_per(Per.TRACK, Per.LABEL) if name not in ESSENTIAL]
    node, own = expression(z, tree), expression(own_z, tree).branches()[0]
    if not request.get("layout") and collection_of(own) not in map(collection_of, node.branches()):
        return [*per_track, "cut"]
    # A part of the layout's tracks. Its errors stay, and are refused if they do not fit, since
    # going on without them would cost resolution unnoticed.
    is_part = any(part.kind == "index" for part in node.walk())
    return [name for name in per_track if name != "z_err"] if is_part else []


def collection_of(branch: str) -> str:
    """What the branches of one kind of track have in common: `PFCands` for `PFCands_dz`."""
    name = branch.replace(":", ".")
    return name.partition("." if "." in name else "_")[0]
