"""Every method. One entry here makes a kernel known to find, tune, compare and the report.

`--help` lists the names, so nothing heavy is imported before a method is asked for.
"""

import functools
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from zvertex._base import checks
from zvertex._finders.parameters import (
    TIES,
    KernelCall,
    Parameter,
    Settings,
    ladder,
    not_negative,
    positive,
    proper_fraction,
    weight_parameters,
)

if TYPE_CHECKING:
    from zvertex._finders.method import Method

_Entry = Callable[[str], "Method"]
_MIN_PT = Parameter("min_pt", 0.0, not_negative)
_HALVES = (Parameter("majority", False, checks.flag), TIES)
_SHIFT = Parameter("shift", 1000.0, not_negative)
_SHIFT_REMARK = (
    "needs positive data, so it is taken of z + {shift:g} mm and shifted back; its result depends "
    "on that shift, and it fails on an event with a track at or below -{shift:g} mm"
)


@functools.cache
def _late(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"zvertex.{module}"), name)


def _own(path: str) -> _Entry:
    """A subclass of Method that brings its own parameters."""
    return lambda name: _late(f"_finders.{path}")(name)


def _weighted(kernel: str, arguments: Callable[[Settings], Any], *parameters: Parameter) -> _Entry:
    """`kernel` may refer to settings, as in "{rule}"."""

    def call(settings: Settings) -> KernelCall:
        return _late(f"_kernels.{kernel.format_map(settings)}"), arguments(settings)

    return lambda name: _late("_finders.weighted.WeightedMethod")(name, parameters, call)


def _unweighted(
    call: Callable[[Settings], KernelCall], *parameters: Parameter, remark: str = ""
) -> _Entry:
    kind = "_finders.unweighted.UnweightedMethod"
    return lambda name: _late(kind)(name, (*parameters, _MIN_PT), call, remark)


def _suite(kernel: str, *arguments: Any) -> KernelCall:
    return _late(f"_kernels.unweighted.table.{kernel}"), arguments


def _kernel_choice(name: str, default: str, path: str) -> Parameter:
    """A setting that picks a kernel, from the names at `path`."""
    known = partial(_late, path)
    return Parameter(name, default, lambda key, v: checks.choice(key, v, known()), (), known)


def _grenander(s: Settings) -> KernelCall:
    return _suite("grenander", checks.number("grenander.p", s["p"], above=1, below=s["k"]), s["k"])


def _huber(s: Settings) -> KernelCall:
    return _late("_kernels.unweighted.huber.huber_kernel")(s["start"], s["scale"]), (s["c"],)


_ENTRIES: dict[str, _Entry] = {
    "adaptive": _own("adaptive.AdaptiveMethod"),
    "multivertex": _own("multivertex.method.MultivertexMethod"),
    "fsmw": _weighted(
        "fsmw.find.fsmw_by_{rule}",
        lambda s: (s["fraction"], s["ties"] == "left"),
        Parameter("fraction", 0.06, proper_fraction, ladder(0.06, 0.004, 0.9)),
        _kernel_choice("rule", "weight", "estimators._weighted.RULES"),
        TIES,
        *weight_parameters(),
    ),
    "histmw": _weighted(
        "histmw.histmw",
        lambda s: (s["bin_width"],),
        Parameter("bin_width", 0.08, positive, ladder(0.08, 0.02, 6)),
        *weight_parameters(),
    ),
    "epdfmw": _weighted(
        "epdfmw.epdfmw",
        lambda s: (s["bandwidth"],),
        Parameter("bandwidth", 0.18, positive, ladder(0.18, 0.015, 2.5)),
        *weight_parameters(),
    ),
    "fasthisto": _weighted(
        "histmw.fasthisto",
        lambda s: (s["bin_width"], s["window_bins"]),
        Parameter("bin_width", 1.5992, positive, ladder(1.6, 0.03, 4)),
        Parameter("window_bins", 3, partial(checks.integer, at_least=1, at_most=100)),
        *weight_parameters(cap=127.0, min_pt=2.0),
    ),
    "hsm": _unweighted(lambda s: _suite("fsm", 0.5, s["majority"], s["ties"] == "left"), *_HALVES),
    "fsm": _unweighted(
        lambda s: _suite("fsm", s["fraction"], False, s["ties"] == "left"),
        Parameter("fraction", 0.06, proper_fraction, ladder(0.06, 0.004, 0.9)),
        TIES,
    ),
    "shorth": _unweighted(lambda s: _suite("shorth", s["majority"], s["ties"] == "left"), *_HALVES),
    "lms": _unweighted(lambda s: _suite("lms", s["majority"], s["ties"] == "left"), *_HALVES),
    "hrm": _unweighted(lambda s: _suite("hrm")),
    "epdfm": _unweighted(lambda s: _suite("epdfm")),
    "modal_interval": _unweighted(
        lambda s: _suite("modal_interval", s["width"]),
        Parameter("width", 0.5, positive, ladder(0.5, 0.02, 6)),
    ),
    "pm": _unweighted(lambda s: _suite("pm", True, s["shift"]), _SHIFT, remark=_SHIFT_REMARK),
    "standard_pm": _unweighted(
        lambda s: _suite("pm", False, s["shift"]), _SHIFT, remark=_SHIFT_REMARK
    ),
    "grenander": _unweighted(
        _grenander,
        Parameter("p", 2.0, positive),
        Parameter("k", 3, partial(checks.integer, at_least=2, at_most=10**9)),
        remark="fails on an event with at most {k} tracks, or more than {k} at one z",
    ),
    "huber": _unweighted(
        _huber,
        _kernel_choice("start", "median", "_kernels.unweighted.huber.STARTS"),
        _kernel_choice("scale", "mad", "_kernels.unweighted.huber.SCALES"),
        Parameter("c", 1.5, positive),
    ),
    "median": _unweighted(lambda s: _suite("median")),
    "mean": _unweighted(lambda s: _suite("mean")),
}
METHOD_NAMES = tuple(_ENTRIES)
DEFAULT_METHOD = "adaptive"
TUNED_BY_DEFAULT = ("adaptive", "fsmw", "histmw", "epdfmw")
IN_THE_DEMO = ("multivertex", *TUNED_BY_DEFAULT, "fasthisto", "hsm", "median")


def method_named(name: object) -> "Method":
    return _built(checks.choice("method", name, _ENTRIES))


@functools.cache
def _built(name: str) -> "Method":
    return _ENTRIES[name](name)


def all_methods() -> Iterable["Method"]:
    return map(_built, _ENTRIES)


def method_names(given: Iterable[str] | None, default: Iterable[str]) -> list[str]:
    names = [given] if isinstance(given, str) else list(given or default)
    return list(dict.fromkeys(checks.choice("method", name, _ENTRIES) for name in names))
