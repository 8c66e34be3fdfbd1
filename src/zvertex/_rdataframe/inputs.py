"""Check what is asked of a frame. Only type names from the lists here reach ROOT's interpreter."""

import re
from dataclasses import dataclass
from typing import Any

from zvertex._arrays.quantities import QUANTITIES, Per
from zvertex._errors import DataError, UsageError, suggest

_WHOLE = ("char", "short", "int", "long", "long long")
_ROOTS_WHOLE = ("Char_t", "Short_t", "Int_t", "Long_t", "Long64_t")
_NUMBERS = (
    *("float", "double", "Float_t", "Double_t", "Float16_t", "Double32_t", "signed char"),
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
class Input:
    column: str
    cpp_type: str


def check_prefix(prefix: object) -> None:
    if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", prefix):
        raise UsageError(
            "The prefix must be letters, digits and underscores, and not start with a digit, as in "
            f'define(frame, "pv", ...). It is {prefix!r}.'
        )


def check_free(frame: Any, names: list[str]) -> None:
    if taken := [name for name in names if frame.HasColumn(name)]:
        raise UsageError(f"The frame has a column {taken[0]} already. Choose another prefix.")


def input_of(frame: Any, quantity: str, column: object) -> Input:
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
        return Input(column, _LIST_TYPES[kind])
    if not per_track and kind in _NUMBERS:
        return Input(column, kind)
    wanted = "an RVec, std::vector or array of numbers" if per_track else "one number per event"
    raise DataError(
        f"{quantity}={column!r} has the type {kind!r}, but must be {wanted}. Name or Define a "
        "column that is."
    )
