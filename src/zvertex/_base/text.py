"""Read small text files however people have saved them."""

import codecs
import json
import os
from pathlib import Path
from typing import Any

from zvertex._base.errors import DataError, UsageError

_MAX_BYTES = 200_000_000
# UTF-32 first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], what: str, errors: str = "strict") -> str:
    """The file's text, with "\\n" line ends and no byte-order marks; `what` names its role."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_MAX_BYTES)
    except OSError as error:
        raise DataError(
            f"{path}: cannot read this {what}: {error.strerror}. Check the path."
        ) from None
    try:
        text = raw.decode(_encoding(raw), errors)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text or len(raw) == _MAX_BYTES:
        raise DataError(
            f"{path}: this {what} is not UTF-8 or UTF-16 text. Check that it is the right file, "
            "and save it as UTF-8."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_json(path: str | os.PathLike[str], what: str, remedy: str = "Mend it.") -> Any:
    text = read_text(path, what)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path}: this {what} is not valid JSON ({error}). {remedy}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise UsageError(f"The key {key!r} is given twice. Keep one.")
        found[key] = value
    return found


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: the ASCII in it has a zero in every other byte.
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > min(len(raw), 400) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
