"""A layout of one's own: a TOML file whose keys are the input options."""

import json
import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from zvertex._base.errors import DataError, UsageError, suggest
from zvertex._base.text import read_text

_CURLY_QUOTES = "“”‘’„"
_MOST_DOTS = 500  # in a line. The time that tomllib takes over a key grows as the square of them.


def read_layout(path: str, keys: Collection[str]) -> dict[str, Any]:
    # Word processors and web pages put no-break spaces where plain ones were typed.
    text = re.sub(r"[\u00a0\u202f\u2009]", " ", read_text(path, "layout", "replace"))
    text = re.sub(r"(?m)^```\w*\s*$", "", text)  # pasted from the manual
    if any(line.count(".") > _MOST_DOTS for line in text.split("\n")):
        raise DataError(f"{path}: a line of this layout has over {_MOST_DOTS} dots. Shorten it.")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if not isinstance(error, tomllib.TOMLDecodeError):
            raise DataError(
                f"{path}: a value in this layout is too long a number, or nested too deep. Give "
                "text, a number or a list of cuts."
            ) from None
        is_curly = any(quote in text for quote in _CURLY_QUOTES)
        remedy = "Use straight quotes" if is_curly else 'Write each line like z = "trk_z"'
        raise DataError(f"{path}: this layout is not valid TOML: {error}. {remedy}.") from None
    values = [v for each in document.values() for v in (each if isinstance(each, list) else [each])]
    # In a comment, a legacy code page does no harm.
    if any(isinstance(value, str) and "\ufffd" in value for value in values):
        raise DataError(f"{path}: a value in this layout is not UTF-8 text. Save it as UTF-8.")
    options: dict[str, Any] = {}
    for key, value in document.items():
        name = key.strip().lower().lstrip("-").replace("-", "_")
        if isinstance(value, dict):
            raise UsageError(f"{path}: a layout has no sections. Remove the line [{key}].")
        if name not in keys:
            raise UsageError(f"{path}: unknown key {key!r}.{suggest(name, keys, nearest=True)}")
        if name in options:
            raise UsageError(f"{path}: the key {name!r} is given twice. Keep one.")
        options[name] = value
    if not options:
        raise UsageError(f'{path}: this layout is empty. Give at least z = "..." and pt = "...".')
    return options


def layout_text(
    options: Mapping[str, str | Sequence[str]],
    absent: Mapping[str, str],
    *,
    guessed: Collection[str] = (),
    assumed: Collection[str] = (),
) -> str:
    """`absent` maps further keys to what they mean. An `assumed` key is left to be confirmed."""
    lines = ["# A zvertex layout. Check each line, then use it with --layout."]
    # A JSON string or list is a TOML one too, but for the delete character.
    for key, value in options.items():
        line = f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", "\\u007f")
        if key in assumed:
            line = f"# {line}  # only assumed; correct it if need be, and remove the first #"
        lines.append(line + "  # a guess from the values; check it" * (key in guessed))
    return "\n".join([*lines, "", *(f'# {key} = ""  # {text}' for key, text in absent.items()), ""])
