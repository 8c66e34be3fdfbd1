"""What zvertex raises and warns with, and the wording that its messages share."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType

from zvertex._base.urls import without_secrets

_PASSED_OVER = ("zvertex", "contextlib")


class ZvertexError(Exception):
    """Any failure that zvertex can explain; the message gives the cause and the remedy."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(without_secrets(a) if isinstance(a, str) else a for a in arguments))


class DataError(ZvertexError, ValueError):
    """A file or an array cannot be used as it is."""


class UsageError(ZvertexError, ValueError):
    """An argument, option or setting is wrong."""


class ZvertexWarning(UserWarning):
    """The run goes on, but its result deserves a second look."""


def users_frame() -> tuple[FrameType, int]:
    """The nearest caller outside the package, and how many levels above our caller it is."""
    frame, levels = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, levels = frame.f_back, levels + 1
    return frame, levels


def warn(message: str) -> None:
    """The warning points at the user's line, however deep in the package it arises."""
    warnings.warn(without_secrets(message), ZvertexWarning, stacklevel=1 + users_frame()[1])


def suggest(name: str, known: Iterable[str], *, nearest: bool = False) -> str:
    """A sentence, with a leading space, that offers the nearest names or a short full list."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    near = difflib.get_close_matches(name.lower(), by_lower_case, n=3)
    if nearest and not near:
        near = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.4)
    if near:
        return f" Did you mean {' or '.join(repr(by_lower_case[match]) for match in near)}?"
    if 0 < len(by_lower_case) <= 30:
        return f" Choose from: {', '.join(by_lower_case.values())}."
    return ""


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ZvertexError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f"Install it with: pip install 'zvertex[{extra}]'"
        ) from None
