"""Find the signal vertex of collider events from track z and pT.

Lengths are in mm and momenta in GeV.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from zvertex._errors import DataError, UsageError, ZvertexError, ZvertexWarning
from zvertex._version import __version__

if _TYPE_CHECKING:
    from zvertex import estimators

# Loaded on first use, so that `zvertex --help` need not wait for numba, awkward and uproot.
_HOMES = {
    "epdfmw": "estimators._weighted",
    "fsmw": "estimators._weighted",
    "histmw": "estimators._weighted",
    "find_files": "_batch.find_files",
    "read": "_batch.read",
    "find": "_finders.find",
    "Config": "_finders.config",
}
_SUBMODULES = ("estimators", "plot", "studies")

__all__ = ["DataError", "UsageError", "ZvertexError", "ZvertexWarning", "__version__", "estimators"]


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f"zvertex.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'zvertex' has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"zvertex.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
