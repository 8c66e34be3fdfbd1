"""Problems with how a file is read, from its first events."""

import contextlib
import re
from dataclasses import replace

import awkward as ak

from zvertex._arrays.events import Events, Needs, Origin
from zvertex._base.errors import DataError
from zvertex._io.expressions.resolve import expression
from zvertex._io.files.trees import Tree
from zvertex._io.layouts.known import LAYOUTS
from zvertex._io.layouts.layout import quoted
from zvertex._io.layouts.request import Request
from zvertex._io.layouts.selection import Selection
from zvertex._io.reader import read_events
from zvertex._sanity.events import event_problems
from zvertex._sanity.problem import Problem
from zvertex._sanity.tracks import TrackSummary, sentinel_problem

_ENTRIES = 200
_COUNTER = re.compile(
    r"(n|num|numberof)_?(\w*(trk|track)s?)|\w*(trk|track)s?_?(n|size|count)", re.I
)


def first_problems(
    tree: Tree, events: Events, selection: Selection, request: Request
) -> list[Problem]:
    problems = [Problem("the layout", " Also, ".join(selection.warnings))] * bool(
        selection.warnings
    )
    problems += [Problem("the beam", selection.beam_note)] if selection.beam_note else []
    problems += _overruled(selection, request) + event_problems(events)
    z = expression(selection.expressions["z"], tree)
    if not any(node.kind == "slice" for node in z.walk()):
        problems += _stale_items(tree, z.branches())
    if request.get("z") and len(z.branches()) > 1 and not selection.event:
        # First, since it names the value that the file holds.
        problems[:0] = _sentinels_in_terms(tree, z.branches(), selection, events.origin)
    return problems


def _overruled(selection: Selection, request: Request) -> list[Problem]:
    if selection.layout is None or selection.layout == "flat":
        return []
    layout = LAYOUTS[selection.layout]
    cases = (
        ("lengths", "z", selection.length_unit, layout.length_unit),
        ("momenta", "pt", selection.momentum_unit, layout.momentum_unit),
        ("times", "t", selection.time_unit, layout.time_unit),
    )
    text = "{} are read as {} as you asked, but layout {} has them in {}."
    return [
        Problem(what, text.format(what, used, layout.name, usual))
        for what, name, used, usual in cases
        if used != usual and request.get(name) is None
    ]


def counter_of(tree: Tree, branch: str) -> str | None:
    """For an array of fixed size, the branch that seems to say how much of it is filled."""
    if not (fixed := re.fullmatch(r"\w+\[(\d+)\]", tree.type_name(branch))):
        return None
    for name, kind in tree.type_names().items():
        if _COUNTER.fullmatch(name.rpartition(".")[2]) and re.fullmatch(r"u?int\w+", kind):
            counts = tree.read(name, 0, min(tree.n_entries, _ENTRIES))
            if ak.all(counts <= int(fixed[1])) and ak.any(counts < int(fixed[1])):
                return name
    return None


def _stale_items(tree: Tree, branches: list[str]) -> list[Problem]:
    return [
        Problem(
            "fixed arrays",
            f"{branch} has a fixed size, and beyond {counter} it may hold tracks of earlier "
            f"events. Write {quoted(branch)}[:{quoted(counter)}], and likewise for the others.",
        )
        for branch in branches
        if (counter := counter_of(tree, branch))
    ]


def _sentinels_in_terms(
    tree: Tree, branches: list[str], selection: Selection, origin: Origin
) -> list[Problem]:
    """In a sum like dz + PV_z, a sentinel has another value in every event."""
    stop, problems = min(tree.n_entries, _ENTRIES), []
    whole = dict(selection.expressions)
    for branch in branches:
        if tree.read(branch, 0, 0).ndim == 2:
            term = whole | {"z": f"{quoted(branch)} + 0 * ({whole['z']})"}
            with contextlib.suppress(DataError):  # it may be a list of something else
                events = read_events(tree, replace(selection, expressions=term), Needs(), 0, stop)
                summary = TrackSummary(events.tracks)
                if summary.sentinel is not None and summary.spread > 0:
                    problems.append(sentinel_problem(summary.sentinel, origin, branch))
    return problems
