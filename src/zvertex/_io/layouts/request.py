"""What users may say about how to read their files."""

import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from zvertex._arrays.quantities import QUANTITIES, flag_of
from zvertex._arrays.units import UNITS, unit_named
from zvertex._base import checks
from zvertex._base.errors import UsageError
from zvertex._io.layouts.known import LAYOUTS
from zvertex._io.layouts.own import read_layout

# Each input option with the placeholder and the help text of its flag.
INPUT_OPTIONS = {
    "layout": ("NAME", f"{', '.join(LAYOUTS)}, or a .toml file of these options"),
    "tree": ("PATH", "the TTree or RNTuple, as in events, folder/tree or 'events;1'"),
    "collection": ("NAME", "the layout's track collection, where a file has several"),
    **{name: ("EXPR", quantity.help) for name, quantity in QUANTITIES.items()},
    "cut": ("EXPR", "keep only what passes, as in 'pt > 1 & abs(eta) < 2.5'; repeatable"),
    "event": ("BRANCH", "the event number, in a tree with one row per track"),
    "length_unit": ("UNIT", "of the file: mm, cm, m or um"),
    "momentum_unit": ("UNIT", "of the file: GeV, MeV or TeV"),
    "time_unit": ("UNIT", "of the file: ns, ps, s, or mm for the speed of light times t"),
}


@dataclass(frozen=True)
class Request:
    """The input options that were given. The rest is left to the file's layout.

    An empty expression or cut turns the layout's own off.
    """

    options: Mapping[str, str] = field(default_factory=dict)
    cuts: tuple[str, ...] = ()
    own_layout: str | None = field(default=None, repr=False)  # the file that some came from

    @staticmethod
    def of(given: Mapping[str, Any]) -> "Request":
        layout = given.get("layout")
        if isinstance(layout, os.PathLike) or (isinstance(layout, str) and _is_file(layout)):
            return Request._of_layout(os.fspath(layout))._under(
                Request.of({**given, "layout": None})
            )
        cut = given.get("cut")
        cuts = cut if isinstance(cut, list | tuple) else [] if cut is None else [cut]
        names = [name for name in INPUT_OPTIONS if name != "cut" and given.get(name) is not None]
        return Request(
            {name: _checked(name, given[name]) for name in names},
            tuple(_checked("cut", text) for text in cuts),
        )

    @staticmethod
    def _of_layout(path: str) -> "Request":
        options = read_layout(path, INPUT_OPTIONS)
        try:
            if "layout" in options:
                _checked("layout", options["layout"])  # a known one to build on, not another file
            return replace(Request.of(options), own_layout=path)
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from None

    def _under(self, other: "Request") -> "Request":
        cuts = other.cuts if "" in other.cuts else (*self.cuts, *other.cuts)
        return Request({**self.options, **other.options}, cuts, self.own_layout)

    def get(self, name: str) -> str | None:
        return self.options.get(name)

    def with_tree(self, tree: str | None) -> "Request":
        """Unless it names one itself."""
        return replace(self, options={"tree": tree, **self.options}) if tree else self

    def with_options(self, options: Mapping[str, str]) -> "Request":
        return Request.of(self.as_mapping() | dict(options))

    def as_mapping(self) -> dict[str, str | Sequence[str]]:
        return {**self.options, **({"cut": self.cuts} if self.cuts else {})}


def _is_file(layout: str) -> bool:
    is_known = layout.lower() in LAYOUTS
    return not is_known and (layout.lower().endswith(".toml") or os.path.isfile(layout))


def _checked(name: str, value: Any) -> str:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    may_be_number = name in QUANTITIES and name != "z"  # z says how many tracks there are
    if is_number and may_be_number:
        try:
            return repr(float(value))
        except OverflowError:
            raise UsageError(f"{name} is too large a number. Correct it.") from None
    if not isinstance(value, str):
        wanted = "text or a number" if may_be_number else "text"
        raise UsageError(f"{name} must be {wanted}, not {type(value).__name__}.")
    if name == "layout":
        return checks.choice(name, value.lower() if value.lower() in LAYOUTS else value, LAYOUTS)
    return unit_named(name, value) if name in UNITS else value


def as_flags(options: Mapping[str, str | Sequence[str]]) -> str:
    return " ".join(
        f"{flag_of(key)}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"
        for key, values in options.items()
        for value in ([values] if isinstance(values, str) else values)
    )
