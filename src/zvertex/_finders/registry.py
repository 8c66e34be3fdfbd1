"""Every method. One entry here makes a kernel known to find, tune, compare and the report."""

from collections.abc import Callable, Iterable
from functools import partial

from zvertex import _checks
from zvertex._finders import adaptive
from zvertex._finders.method import (
    KernelCall,
    Method,
    Parameter,
    Settings,
    SuiteMethod,
    WeightedMethod,
    ladder,
    not_negative,
    positive,
    share,
    weight_parameters,
)
from zvertex._kernels.epdfmw import epdfmw
from zvertex._kernels.fsmw import fsmw
from zvertex._kernels.histmw import fasthisto, histmw
from zvertex._kernels.suite import huber, table
from zvertex.estimators._weighted import RULES

_HALVES = (Parameter("majority", False, _checks.flag), adaptive.TIES_PARAMETER)
_SHIFT = Parameter("shift", 1000.0, not_negative)
_SHIFT_REMARK = (
    "needs positive data, so it is taken of z + {shift:g} mm and shifted back; its result depends "
    "on that shift, and it fails on an event with a track at or below -{shift:g} mm"
)


def _suite(
    name: str, call: Callable[[Settings], KernelCall], *parameters: Parameter, remark: str = ""
) -> SuiteMethod:
    return SuiteMethod(name, (*parameters, Parameter("min_pt", 0.0, not_negative)), call, remark)


def _grenander(s: Settings) -> KernelCall:
    return table.grenander, (_checks.number("grenander.p", s["p"], above=1, below=s["k"]), s["k"])


_ALL: tuple[Method, ...] = (
    adaptive.AdaptiveMethod("adaptive", adaptive.PARAMETERS),
    WeightedMethod(
        "fsmw",
        (
            Parameter("fraction", 0.06, share, ladder(0.06, 0.004, 0.9)),
            Parameter("rule", "weight", partial(_checks.choice, known=RULES)),
            adaptive.TIES_PARAMETER,
            *weight_parameters(),
        ),
        lambda s: (fsmw, (s["fraction"], s["rule"] == "count", s["ties"] == "left")),
    ),
    WeightedMethod(
        "histmw",
        (Parameter("bin_width", 0.08, positive, ladder(0.08, 0.02, 6)), *weight_parameters()),
        lambda s: (histmw, (s["bin_width"],)),
    ),
    WeightedMethod(
        "epdfmw",
        (Parameter("bandwidth", 0.18, positive, ladder(0.18, 0.015, 2.5)), *weight_parameters()),
        lambda s: (epdfmw, (s["bandwidth"],)),
    ),
    WeightedMethod(
        "fasthisto",
        (
            Parameter("bin_width", 1.5992, positive, ladder(1.6, 0.03, 4)),
            Parameter("window_bins", 3, partial(_checks.integer, at_least=1, at_most=100)),
            *weight_parameters(cap=127.0, min_pt=2.0),
        ),
        lambda s: (fasthisto, (s["bin_width"], s["window_bins"])),
    ),
    _suite("hsm", lambda s: (table.fsm, (0.5, s["majority"], s["ties"] == "left")), *_HALVES),
    _suite(
        "fsm",
        lambda s: (table.fsm, (s["fraction"], False, s["ties"] == "left")),
        Parameter("fraction", 0.06, share, ladder(0.06, 0.004, 0.9)),
        adaptive.TIES_PARAMETER,
    ),
    _suite("shorth", lambda s: (table.shorth, (s["majority"], s["ties"] == "left")), *_HALVES),
    _suite("lms", lambda s: (table.lms, (s["majority"], s["ties"] == "left")), *_HALVES),
    _suite("hrm", lambda s: (table.hrm, ())),
    _suite("epdfm", lambda s: (table.epdfm, ())),
    _suite(
        "modal_interval",
        lambda s: (table.modal_interval, (s["width"],)),
        Parameter("width", 0.5, positive, ladder(0.5, 0.02, 6)),
    ),
    _suite("pm", lambda s: (table.pm, (True, s["shift"])), _SHIFT, remark=_SHIFT_REMARK),
    _suite("standard_pm", lambda s: (table.pm, (False, s["shift"])), _SHIFT, remark=_SHIFT_REMARK),
    _suite(
        "grenander",
        _grenander,
        Parameter("p", 2.0, positive),
        Parameter("k", 3, partial(_checks.integer, at_least=2, at_most=10**9)),
        remark="fails on an event with at most {k} tracks, or more than {k} at one z",
    ),
    _suite(
        "huber",
        lambda s: (huber.huber_kernel(s["start"], s["scale"]), (s["c"],)),
        Parameter("start", "median", partial(_checks.choice, known=huber.STARTS)),
        Parameter("scale", "mad", partial(_checks.choice, known=huber.SCALES)),
        Parameter("c", 1.5, positive),
    ),
    _suite("median", lambda s: (table.median, ())),
    _suite("mean", lambda s: (table.mean, ())),
)
METHODS = {method.name: method for method in _ALL}


def method_named(name: object) -> Method:
    return METHODS[_checks.choice("method", name, METHODS)]


def method_names(given: Iterable[str] | None, default: Iterable[str]) -> list[str]:
    names = [given] if isinstance(given, str) else list(given or default)
    return list(dict.fromkeys(method_named(name).name for name in names))
