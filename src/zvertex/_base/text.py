"""Read small text files however people have saved them."""

import codecs
import gzip
import json
import os
import zlib
from pathlib import Path
from typing import Any

from zvertex._base.errors import DataError, UsageError

# By role, after any unpacking. Each is far above what the largest real one needs.
_MOST_BYTES = {"layout": 100_000, "settings file": 20_000_000}
_MOST_BYTES_OF_LISTS = 200_000_000
_MOST_NESTING, _MOST_DIGITS = 50, 100
# UTF-32 first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], what: str, errors: str = "strict") -> str:
    """The file's text, with "\\n" line ends and no byte-order marks; `what` names its role."""
    raw = _read_bytes(path, what)
    try:
        text = raw.decode(_encoding(raw), errors)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise DataError(
            f"{path}: this {what} is not UTF-8 or UTF-16 text. Check that it is the right file, "
            "and save it as UTF-8."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _read_bytes(path: str | os.PathLike[str], what: str) -> bytes:
    most = _MOST_BYTES.get(what, _MOST_BYTES_OF_LISTS)
    try:
        with Path(path).open("rb") as file:
            is_too_large = os.fstat(file.fileno()).st_size > most
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            raw = b"" if is_too_large else stream.read(most + 1)
    except (gzip.BadGzipFile, zlib.error, EOFError):
        raise DataError(f"{path}: this packed {what} is damaged. Copy it again.") from None
    except OSError as error:
        raise DataError(
            f"{path}: cannot read this {what}: {error.strerror}. Check the path."
        ) from None
    if is_too_large or len(raw) > most:
        raise DataError(
            f"{path}: a {what} may have {most / 1e6:g} MB, and this has more. Check that it is the "
            "right file."
        )
    return raw


def read_json(path: str | os.PathLike[str], what: str, remedy: str = "Mend it.") -> Any:
    text = read_text(path, what)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except ValueError as error:
        raise DataError(f"{path}: this {what} is not valid JSON ({error}). {remedy}") from None
    except RecursionError:
        pass
    else:
        if _is_shallow(document):
            return document
    raise DataError(f"{path}: this {what} is nested over {_MOST_NESTING} deep. {remedy}")


def _integer(digits: str) -> int:
    if len(digits) > _MOST_DIGITS:
        raise UsageError(f"A number may have {_MOST_DIGITS} digits, not {len(digits)}. Correct it.")
    return int(digits)


def _is_shallow(document: Any) -> bool:
    level = [document]
    for _ in range(_MOST_NESTING):
        inner = (v.values() if isinstance(v, dict) else v for v in level if type(v) in (dict, list))
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    return not level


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
