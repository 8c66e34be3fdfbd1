"""Which releases of the libraries will do. PYTHONPATH goes before those that pip checked."""

import contextlib
import functools
import re

from zvertex._base.errors import ZvertexError

# Those that a stack such as an LCG view brings, with the floors of pyproject.toml.
FLOORS = {"awkward": "2.8.2", "numba": "0.61", "numpy": "1.26", "scipy": "1.11.1", "uproot": "5.6"}
_UPROOT_FOR_RNTUPLES = "5.7.9"  # the oldest that they are tested with


def _release(version: str) -> list[int]:
    return [*map(int, re.findall(r"\d+", version)), 0, 0, 0][:3]


def _require(purpose: str, name: str, floor: str, found: str, place: object) -> None:
    if _release(found) < _release(floor):
        raise ZvertexError(
            f"{purpose} needs {name} {floor} or later, but finds {found} in {place}. Install a "
            "newer one, and put it first on PYTHONPATH if a stack such as LCG sets that."
        )


@functools.cache
def check_floors() -> None:
    """Without importing them, which one that is too old may not survive."""
    from importlib import metadata

    for name, floor in FLOORS.items():
        with contextlib.suppress(metadata.PackageNotFoundError):
            found = metadata.distribution(name)
            _require("zvertex", name, floor, found.version or floor, found.locate_file(""))


def require_rntuples(purpose: str) -> None:
    import uproot

    _require(purpose, "uproot", _UPROOT_FOR_RNTUPLES, uproot.__version__, uproot.__path__[0])
