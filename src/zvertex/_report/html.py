"""The frame and the pieces of a self-contained HTML page. All take plain text and return HTML."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path

from zvertex._base.display import Table
from zvertex._base.errors import printable
from zvertex._base.figures import new_figure
from zvertex._base.outputs import PathLike, write_text
from zvertex._version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def text(words: str) -> str:
    return escape(printable(words))


def prose(words: str) -> str:
    return text(words).replace(" ± ", "&nbsp;±&nbsp;")


def paragraph(words: str, style: str = "") -> str:
    """`style` is "verdict" for a page's main statement, and "quiet" for a note."""
    return f"<p{_class(style)}>{prose(words)}</p>"


def bullets(lines: Iterable[str], style: str = "") -> str:
    items = "".join(f"<li>{prose(line)}</li>" for line in lines)
    return items and f"<ul{_class(style)}>{items}</ul>"


def table(cells: Table) -> str:
    return f'<div style="overflow-x:auto">{cells.html()}</div>'


def figure(
    draw: Callable[..., object], caption: str, size: tuple[float, float] = (5.6, 3.7)
) -> str:
    """What `draw(ax=...)` draws, as an embedded picture. `size` is in inches."""
    canvas, picture = new_figure(*size), io.BytesIO()
    draw(ax=canvas.add_subplot())
    canvas.savefig(picture, format="png", dpi=160, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    words = text(caption)
    return f'<figure><img src="{source}" alt="{words}"><figcaption>{words}</figcaption></figure>'


def grid(figures: Iterable[str], style: str = "") -> str:
    """Figures side by side; with the style "small", more to a row."""
    inner = "".join(figures)
    return inner and f"<div{_class(f'grid {style}'.strip())}>{inner}</div>"


def subject_of(paths: Iterable[str]) -> str:
    """The inputs in a few words."""
    names = [Path(path).name for path in paths] or ["events in memory"]
    return names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")


def write_page(
    path: PathLike, title: str, subject: str, sections: Mapping[str, str], *, force: bool
) -> None:
    """`sections` holds HTML by heading. Empty ones are left out."""
    style = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    body = "".join(f"<h2>{text(name)}</h2>\n{inner}\n" for name, inner in sections.items() if inner)
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{text(title)}: {text(subject)}</title><style>{style}</style></head>
<body><h1>{text(title)}</h1>
<p class="quiet">{text(subject)} · zvertex {__version__}</p>
{body}</body></html>
"""
    write_text(path, page, force=force)


def _class(style: str) -> str:
    return style and f' class="{style}"'
