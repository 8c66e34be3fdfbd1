"""Settle, for one file, which tree and which expressions give the tracks."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from zvertex._errors import DataError
from zvertex._io.files import RootFile
from zvertex._io.layouts import LAYOUTS, NANOAOD_OPTIONS, Layout
from zvertex._io.options import InputOptions
from zvertex._io.resolve import expression
from zvertex._io.syntax import parse
from zvertex._io.trees import Tree

_FIELDS = ("z", "pt", "z_err", "truth", "cut", "own_vertex")


@dataclass(frozen=True)
class Selection:
    layout: str | None
    tree: str
    z: str
    pt: str
    z_err: str | None
    truth: str | None
    cuts: tuple[str, ...]
    own_vertex: str | None
    length_unit: str
    momentum_unit: str
    event: tuple[str, ...] = ()  # the columns that number events, if each row is one track

    def describe(self) -> str:
        what = f"layout {self.layout}" if self.layout else "the given branches"
        rows = f", a row per track by {', '.join(self.event)}" if self.event else ""
        units = f"{self.length_unit} and {self.momentum_unit}"
        return f"{what}, tree {self.tree} in {units}{rows}{'' if self.z_err else ', no z errors'}"


@dataclass(frozen=True)
class _Match:
    layout: Layout
    tree: str
    fields: Mapping[str, str | None]


def as_flags(options: Mapping[str, str | Sequence[str]]) -> str:
    return " ".join(
        f"--{key.replace('_', '-')} {shlex.quote(value)}"
        for key, values in options.items()
        for value in ([values] if isinstance(values, str) else values)
    )


def select(file: RootFile, options: InputOptions) -> Selection:
    if not file.tree_names:
        raise DataError("it holds no TTree or RNTuple. Check that the job that wrote it finished.")
    if options.z is not None and options.pt is not None and options.layout is None:
        name = options.tree or _tree_with(file, options.z, options.pt)
        matches = _matches(file, [name], list(LAYOUTS.values()))
        return _merge(file, options, matches[0] if len(matches) == 1 else None, name)
    layouts = [LAYOUTS[options.layout]] if options.layout else list(LAYOUTS.values())
    if options.tree:
        matches = _matches(file, [options.tree], layouts, options)
    else:
        # Opening every tree of a large file is slow, so try the usual names first.
        usual = [n for n in file.tree_names if any(n in layout.trees for layout in layouts)]
        matches = _matches(file, usual, layouts, options)
        matches = matches or _matches(file, file.tree_names, layouts, options)
    if not matches:
        raise DataError(_unrecognised(file, options))
    if len(matches) > 1:
        choices = " or ".join(as_flags({"layout": m.layout.name, "tree": m.tree}) for m in matches)
        raise DataError(f"it can be read in more than one way. Choose with {choices}.")
    return _merge(file, options, matches[0], matches[0].tree)


def _tree_with(file: RootFile, z: str, pt: str) -> str:
    def n_missing(name: str) -> int:
        tree = file.tree(name)
        return sum(b not in tree for text in (z, pt) for b in expression(text, tree).branches())

    odd = [n for n in file.tree_names if file.tree(n).is_spelt(z) or file.tree(n).is_spelt(pt)]
    missing = {name: n_missing(name) for name in odd or file.tree_names}
    nearest = [name for name, count in missing.items() if count == min(missing.values())]
    if len(nearest) > 1 and missing[nearest[0]] == 0:
        raise DataError(f"the trees {', '.join(nearest)} all have these branches. Give --tree.")
    return max(nearest, key=lambda name: len(file.tree(name).type_names()))


def _matches(
    file: RootFile, trees: list[str], layouts: list[Layout], options: InputOptions | None = None
) -> list[_Match]:
    """A layout fits if it finds z and pT, apart from one that the options give instead."""
    found = []
    for name in trees:
        tree = file.tree(name)
        for layout in layouts:
            is_named = name in layout.trees or len(layouts) == 1
            if layout.telling and not is_named and not any(b in tree for b in layout.telling):
                continue
            for prefix in layout.prefixes:
                fields = {f: _first_that_fits(getattr(layout, f), prefix, tree) for f in _FIELDS}
                if all(fields[f] or getattr(options, f, None) for f in ("z", "pt")):
                    found.append(_Match(layout, name, fields))
                    break
    complete = [match for match in found if match.fields["z"] and match.fields["pt"]]
    return complete or found


def _first_that_fits(choices: tuple[str, ...], prefix: str, tree: Tree) -> str | None:
    texts = (choice.replace("{}", prefix) for choice in choices)
    return next((text for text in texts if all(b in tree for b in parse(text).branches())), None)


def _merge(file: RootFile, options: InputOptions, match: _Match | None, tree: str) -> Selection:
    fields = dict(match.fields) if match else dict.fromkeys(_FIELDS)
    if options.z is not None and fields["z"] and not options.layout:
        used = expression(options.z, file.tree(tree)).branches()
        own = parse(fields["z"]).branches()[0]
        if _collection(own) not in map(_collection, used):
            fields["z_err"] = fields["cut"] = None  # they belong to other tracks
    for name in ("z", "pt", "z_err", "truth"):
        if (given := getattr(options, name)) is not None:
            fields[name] = given
    cuts = tuple(filter(None, (None if "" in options.cuts else fields["cut"], *options.cuts)))
    return Selection(
        layout=match.layout.name if match else None,
        tree=tree,
        z=fields["z"] or "",
        pt=fields["pt"] or "",
        z_err=fields["z_err"] or None,
        truth=fields["truth"] or None,
        cuts=cuts,
        own_vertex=fields["own_vertex"],
        length_unit=options.length_unit or (match.layout.length_unit if match else "mm"),
        momentum_unit=options.momentum_unit or (match.layout.momentum_unit if match else "GeV"),
    )


def _collection(branch: str) -> str:
    """What the branches of one kind of track have in common: `PFCands` for `PFCands_dz`."""
    name = branch.replace(":", ".")
    return name.partition("." if "." in name else "_")[0]


def nanoaod_options(tree: Tree) -> dict[str, str] | None:
    if "IsoTrack_dz" not in tree or "PV_z" not in tree:
        return None
    return {key: v for key, v in NANOAOD_OPTIONS.items() if key != "truth" or v in tree}


def _near_miss(name: str, tree: Tree) -> str | None:
    for layout in LAYOUTS.values():
        for prefix in layout.prefixes:
            texts = (text.replace("{}", prefix) for text in (layout.z[0], layout.pt[-1]))
            needed = [branch for text in texts for branch in parse(text).branches()]
            missing = [branch for branch in needed if branch not in tree]
            if len(missing) < len(needed) and (name in layout.trees or not missing):
                doubt = f"lacks {', '.join(missing)}" if missing else "may have other units"
                remedy = "" if missing else f"--layout {layout.name}, or "
                return (
                    f"{name} looks like layout {layout.name}, but {doubt}. Give {remedy}--z and "
                    "--pt with their units; zvertex inspect shows the likely branches."
                )
    return None


def _unrecognised(file: RootFile, options: InputOptions) -> str:
    names = [options.tree] if options.tree else file.tree_names
    if options.layout:
        layout = LAYOUTS[options.layout]
        wanted = (layout.z[0], layout.pt[-1])
        z, pt = (text.replace("{}", layout.prefixes[0]) for text in wanted)
        return (
            f"it does not have layout {layout.name}, where z is {z} and pT is {pt}. "
            "Leave out --layout, or try zvertex inspect."
        )
    for name in names:
        if flags := nanoaod_options(file.tree(name)):
            return (
                "this is plain NanoAOD, which has no track collection to find a vertex in. Use "
                f"PFNano or, for its few isolated tracks, give {as_flags(flags)}"
            )
        if near_miss := _near_miss(name, file.tree(name)):
            return near_miss
    if names == ["vertices"]:
        return "this is an output of zvertex find, without tracks. Keep it apart from the inputs."
    return (
        f"no known layout fits {'its tree' if len(names) == 1 else 'any of its trees'} "
        f"({', '.join(names[:8])}{', ...' if len(names) > 8 else ''}). Name the tracks' branches "
        "with --z and --pt; zvertex inspect shows the likely ones."
    )
