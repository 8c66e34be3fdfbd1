"""Add a finder's columns to an RDataFrame.

Only type names from the lists here reach ROOT's interpreter.
"""

import functools
import logging
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

from zvertex._arrays.events import Origin
from zvertex._arrays.quantities import ESSENTIAL, FOR_FINDERS, FOR_THE_BEAM, QUANTITIES, Per
from zvertex._base.errors import DataError, UsageError, ZvertexError, suggest, warn
from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder, unused_problems
from zvertex._finders.method import IMPACT_PARAMETERS, OPTIONAL_COLUMNS
from zvertex._finders.one_event import row_of
from zvertex._finders.registry import DEFAULT_METHOD
from zvertex._finders.whole_event import OutputColumns, outputs_of
from zvertex._run.rdataframe.native import function_of
from zvertex._run.rdataframe.sanity import watch

_WHOLE = ("char", "short", "int", "long", "long long")
_ROOTS_WHOLE = ("Char_t", "Short_t", "Int_t", "Long_t", "Long64_t")
_NUMBERS = (
    *("float", "double", "Float_t", "Double_t", "Float16_t", "Double32_t", "signed char"),
    *("bool", "Bool_t"),  # as a mask for `exclude` may be
    *(sign + name for name in _WHOLE for sign in ("", "unsigned ")),
    *(sign + name for name in _ROOTS_WHOLE for sign in ("", "U")),
    *(f"std::{sign}int{bits}_t" for bits in (8, 16, 32, 64) for sign in ("", "u")),
)
_LISTS = {
    "ROOT::VecOps::RVec": "ROOT::RVec",
    "ROOT::RVec": "ROOT::RVec",
    "vector": "std::vector",
    "std::vector": "std::vector",
}
_LIST_TYPES = {f"{k}<{number}>": f"{v}<{number}>" for k, v in _LISTS.items() for number in _NUMBERS}


@dataclass(frozen=True)
class InputColumn:
    column: str
    cpp_type: str


def check_prefix(prefix: object) -> None:
    if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", prefix):
        raise UsageError(
            "The prefix must be letters, digits and underscores, and not start with a digit, as in "
            f'define(frame, "pv", ...). It is {prefix!r}.'
        )
    if prefix.endswith("_"):
        text = "define adds an underscore, so the columns are named like %s_z. For %sz, give %r."
        logging.getLogger("zvertex").warning(text, prefix, prefix, prefix[:-1])


def check_free(frame: Any, names: list[str]) -> None:
    if taken := [name for name in names if frame.HasColumn(name)]:
        raise UsageError(f"The frame has a column {taken[0]} already. Choose another prefix.")


def input_of(frame: Any, quantity: str, column: object) -> InputColumn:
    per_track = QUANTITIES[quantity].per is Per.TRACK
    if not isinstance(column, str):
        raise UsageError(
            f"{quantity} must be the name of a column{'' if per_track else ' or a number'}, not "
            f"{type(column).__name__}."
        )
    if not column.isprintable() or not frame.HasColumn(column):
        hint = (
            suggest(column, map(str, frame.GetColumnNames()))
            if re.fullmatch(r"[\w.]*", column)
            else " For an expression, Define a column first."
        )
        raise UsageError(f"{quantity}={column!r} is not a column of the frame.{hint}")
    kind = str(frame.GetColumnType(column))
    if per_track and kind in _LIST_TYPES:
        return InputColumn(column, _LIST_TYPES[kind])
    if not per_track and kind in _NUMBERS:
        return InputColumn(column, kind)
    wanted = "an RVec, std::vector or array of numbers" if per_track else "one number per event"
    raise DataError(
        f"{quantity}={column!r} has the type {kind!r}, but must be {wanted}. Name or Define a "
        "column that is."
    )


def define(
    frame: Any,
    prefix: str,
    *,
    z: str,
    pt: str,
    z_err: str | None = None,
    eta: str | None = None,
    phi: str | None = None,
    d0: str | None = None,
    d0_err: str | None = None,
    cov_d0_z0: str | None = None,
    charge: str | None = None,
    t: str | None = None,
    t_err: str | None = None,
    path_length: str | None = None,
    exclude: str | None = None,
    hint_z: str | float | None = None,
    hint_z_err: str | float | None = None,
    beam_x: str | float = 0.0,
    beam_y: str | float = 0.0,
    beam_slope_x: str | float = 0.0,
    beam_slope_y: str | float = 0.0,
    origin_x: str | float | None = None,
    origin_y: str | float | None = None,
    by: str | float | None = None,
    method: str = DEFAULT_METHOD,
    config: ConfigLike = None,
    length_unit: str = "mm",
    momentum_unit: str = "GeV",
    time_unit: str = "ns",
    candidates: bool = False,
    association: bool = False,
    all_vertices: bool = False,
    impact_parameters: bool = False,
) -> Any:
    """Add the results of `find` to a ROOT RDataFrame, as new columns.

    Nothing runs until the frame does, and then as compiled code on all of ROOT's threads. A
    negative pT, or columns of unequal length, stop the event loop with an error.

    Parameters
    ----------
    frame : ROOT.RDataFrame
        The frame, or any of its nodes.
    prefix : str
        It goes before each new column's name, with an underscore: "pv" gives ``pv_z``.
    z, pt, z_err, eta, phi, d0, d0_err, cov_d0_z0, charge, t, t_err, path_length, exclude : str
        The names of columns with an RVec, a std::vector or an array each. `find` describes them.
    hint_z, hint_z_err, beam_x, beam_y, beam_slope_x, beam_slope_y, origin_x, origin_y, by
        A number, or the name of a column with one number for each event.
    method, config
        As for `find`.
    length_unit, momentum_unit, time_unit : str
        The units of the inputs, as in `find`. Results are always in mm, GeV and ns.
    candidates, association, all_vertices, impact_parameters : bool
        Add the lists of `find` and `find_all`, with names like ``pv_candidate_z``,
        ``pv_association``, ``pv_vertex_z``, ``pv_track_vertex`` and ``pv_track_d0``.

    Returns
    -------
    ROOT.RDF.RNode
        A new node with those columns.

    Examples
    --------
    >>> import ROOT
    >>> import zvertex
    >>> frame = ROOT.RDataFrame(1).Define("z", "ROOT::RVecF{3, 3, 40}")
    >>> frame = frame.Define("pt", "ROOT::RVecF{9, 5, 1}")
    >>> frame = zvertex.define(frame, "pv", z="z", pt="pt", method="fsmw")
    >>> frame.Mean("pv_z").GetValue()
    3.0
    """
    arguments = dict(locals())
    check_prefix(prefix)
    finder = Finder.of(method, config)
    extras = [name for name in ("candidates", "association") if arguments[name]]
    extras += ["vertices", "track_vertex"] if all_vertices else []
    extras += IMPACT_PARAMETERS if impact_parameters else ()
    finder.check_extras(extras)
    origin = Origin.of_arrays(length_unit, momentum_unit, time_unit)
    frame = _as_node(frame)
    given = {
        name: _checked(frame, name, arguments[name])
        for name in FOR_FINDERS
        if arguments[name] is not None or name in ESSENTIAL
    }
    for problem in unused_problems(finder, given):
        warn(problem.text)
    used = {name: v for name, v in given.items() if name in (*ESSENTIAL, *finder.reads)}
    outputs = outputs_of(finder, extras)
    wanted = [
        output
        for output in outputs.columns
        if output.flat_name not in OPTIONAL_COLUMNS
        or not frame.HasColumn(f"{prefix}_{output.flat_name}")
    ]
    check_free(frame, [f"{prefix}_{output.flat_name}" for output in wanted])

    plan = _plan(prefix, used, origin, outputs)
    has_beam = any(used.get(name) for name in FOR_THE_BEAM)
    plan.function = function_of(finder, has_beam, "t" in used).address
    watch(plan, finder, tuple(used), origin)
    # ROOT leaves a column named "rdf..._" out of Snapshot, AsNumpy and the like.
    cpp, hidden = _cpp(), f"rdfzvertex_{prefix}_"
    kinds = ",".join(source.cpp_type for source in used.values() if isinstance(source, InputColumn))
    frame = cpp.DefineFound[kinds](frame, hidden, plan)
    for output in wanted:
        kind = "int" if output.dtype.kind == "i" else "double"
        where = (frame, f"{prefix}_{output.flat_name}", hidden, output.place)
        if output.length is None:
            frame = cpp.DefineNumber[kind](*where)
        else:
            frame = cpp.DefineList[kind](*where, output.length, outputs.n_numbers)
    return frame


def _checked(frame: Any, quantity: str, value: object) -> InputColumn | float:
    if QUANTITIES[quantity].per is Per.EVENT and isinstance(value, Real):
        return float(value)
    return input_of(frame, quantity, value)


def _plan(
    prefix: str, used: Mapping[str, InputColumn | float], origin: Origin, outputs: OutputColumns
) -> Any:
    plan = _cpp().Plan()
    plan.prefix, plan.nNumbers, plan.nLists = prefix, outputs.n_numbers, outputs.n_lists
    for name in FOR_FINDERS:
        source = used.get(name)
        scale = origin.scale(name)
        plan.lengths.push_back(int(QUANTITIES[name].per is Per.EVENT))
        plan.constants.push_back(source * scale if isinstance(source, float) else math.nan)
        if isinstance(source, InputColumn):
            plan.names.push_back(source.column)
            plan.rows.push_back(row_of(name))
            plan.scales.push_back(scale)
    return plan


def _as_node(frame: Any) -> Any:
    root = _root()
    kind = getattr(type(frame), "__cpp_name__", "")
    if not kind.startswith(("ROOT::RDataFrame", "ROOT::RDF::RInterface<")):
        raise UsageError(
            f"define takes a local ROOT.RDataFrame or a node of one, not {type(frame).__name__}. "
            "For arrays use zvertex.find, and for a cluster zvertex.find_files."
        )
    return root.RDF.AsRNode(frame)


def _root() -> ModuleType:
    try:
        import ROOT
    except ImportError as error:
        raise ZvertexError(
            f"define needs ROOT, which cannot be imported ({error}). Set up your experiment's, "
            "or install it with: pip install --pre root"
        ) from None
    module: ModuleType = ROOT
    return module


@functools.cache
def _cpp() -> Any:
    root = _root()
    if not root.gInterpreter.Declare(Path(__file__).with_name("columns.hxx").read_text("utf-8")):
        raise ZvertexError(
            f"ROOT {root.__version__} cannot compile the C++ of define; its reasons are above. "
            "Use a newer ROOT, or zvertex find, whose output is a friend tree."
        )
    return root.ZvertexColumns
