"""Find the signal vertex of collider events from track z and pT.

`find` gives the signal vertex of events in arrays, `find_all` every vertex, and `find_files` does
either for files. `tune` adapts them to a simulation, `calibrate` to real data, and `compare` scores
them. Lengths are in mm, momenta in GeV and times in ns.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from zvertex import _old_paths
from zvertex._base.errors import DataError, UsageError, ZvertexError, ZvertexWarning
from zvertex._version import __version__

_old_paths.register()

# Names are loaded on first use, so that `zvertex --help` need not wait for numba and uproot.
_HOMES = {
    "Comparison": "_evaluate.compare.result",
    "Config": "_finders.config",
    "Status": "_finders.finder",
    "calibrate": "_evaluate.calibrate.calibrate",
    "compare": "_evaluate.compare.compare",
    "compile_finder": "_finders.compiled",
    "define": "_run.rdataframe.define",
    "epdfmw": "estimators._weighted",
    "find": "_finders.find",
    "find_all": "_finders.find",
    "find_files": "_run.find_files",
    "fit_vertex": "_finders.multivertex.fit_vertex",
    "fsmw": "estimators._weighted",
    "histmw": "estimators._weighted",
    "pt_weights": "estimators._weighted",
    "read": "_run.read",
    "simulate": "_evaluate.toy",
    "tune": "_evaluate.tune.tune",
    "write_report": "_report.page",
}
_SUBMODULES = ("estimators", "plot", "studies")

__all__ = [
    "Comparison",
    "Config",
    "DataError",
    "Status",
    "UsageError",
    "ZvertexError",
    "ZvertexWarning",
    "__version__",
    "calibrate",
    "compare",
    "compile_finder",
    "define",
    "epdfmw",
    "estimators",
    "find",
    "find_all",
    "find_files",
    "fit_vertex",
    "fsmw",
    "histmw",
    "plot",
    "pt_weights",
    "read",
    "simulate",
    "studies",
    "tune",
    "write_report",
]

if _TYPE_CHECKING:
    from zvertex import estimators, plot, studies
    from zvertex._evaluate.calibrate.calibrate import calibrate
    from zvertex._evaluate.compare.compare import compare
    from zvertex._evaluate.compare.result import Comparison
    from zvertex._evaluate.toy import simulate
    from zvertex._evaluate.tune.tune import tune
    from zvertex._finders.compiled import compile_finder
    from zvertex._finders.config import Config
    from zvertex._finders.find import find, find_all
    from zvertex._finders.finder import Status
    from zvertex._finders.multivertex.fit_vertex import fit_vertex
    from zvertex._report.page import write_report
    from zvertex._run.find_files import find_files
    from zvertex._run.rdataframe.define import define
    from zvertex._run.read import read
    from zvertex.estimators._weighted import epdfmw, fsmw, histmw, pt_weights
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _import_module(f"zvertex.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'zvertex' has no attribute {name!r}")
        _import_module("zvertex._base.libraries").check_floors()
        globals()[name] = getattr(_import_module(f"zvertex.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__all__)
