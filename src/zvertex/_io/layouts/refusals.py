"""Say why no layout fits a file, and what to do instead."""

from zvertex._io.expressions.syntax import parse
from zvertex._io.files.joins.joined import JoinedFile
from zvertex._io.files.trees import Tree
from zvertex._io.layouts.known import LAYOUTS, NANOAOD_OPTIONS
from zvertex._io.layouts.layout import Layout
from zvertex._io.layouts.request import Request, as_flags


def nanoaod_options(tree: Tree) -> dict[str, str] | None:
    if "IsoTrack_dz" not in tree or "PV_z" not in tree:
        return None
    return {key: v for key, v in NANOAOD_OPTIONS.items() if key != "truth" or v in tree}


def _plainest(layout: Layout, collection: str) -> tuple[str, str]:
    return layout.options_for("z", collection)[0], layout.options_for("pt", collection)[-1]


def _near_miss(name: str, tree: Tree) -> str | None:
    for layout in LAYOUTS.values():
        for collection in layout.collections or ("",):
            texts = _plainest(layout, collection)
            needed = dict.fromkeys(b for text in texts for b in parse(text).branches())
            missing = [branch for branch in needed if branch not in tree]
            if len(missing) < len(needed) and (layout.is_usual(name) or not missing):
                problem = f"lacks {', '.join(missing)}" if missing else "may have other units"
                remedy = "" if missing else f"--layout {layout.name}, or "
                return (
                    f"{name} looks like layout {layout.name}, but {problem}. Give {remedy}--z and "
                    "--pt with their units; zvertex inspect shows the likely branches."
                )
    return None


def unrecognised(file: JoinedFile, request: Request) -> str:
    names = [tree] if (tree := request.get("tree")) else file.chained(file.tree_names)
    if wanted := request.get("layout"):
        layout = LAYOUTS[wanted]
        z, pt = _plainest(layout, next(iter(layout.collections), ""))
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
