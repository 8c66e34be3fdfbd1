"""What every study takes and returns."""

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any

from zvertex._base.display import Table
from zvertex._base.figures import new_figure, save_figure
from zvertex._base.outputs import PathLike, write_text

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Plan:
    replicates: int
    sizes: tuple[int, ...]
    seed: int
    workers: int
    progress: bool


@dataclass(frozen=True, repr=False)
class Study:
    """`rows` are dicts with the same keys, as in the CSV file. It prints as tables.

    Where the paper printed a value, a row has it as `published`, the Monte Carlo `tolerance`, and
    whether ours `agrees`; elsewhere those are None.
    """

    name: str
    rows: Sequence[Row]
    summary: str
    _tables: Mapping[str, Table]
    _draw: Callable[[Any], None]  # no closure, so that a study can be pickled

    def figure(self) -> Any:
        """A new matplotlib figure. It needs the `plot` extra."""
        figure = new_figure(11, 4)
        self._draw(figure)
        return figure

    def save_figure(self, path: PathLike, *, force: bool = False) -> None:
        """Write `figure()` as .png, .pdf or .svg."""
        save_figure(self.figure(), path, force=force)

    def save_csv(self, path: PathLike, *, force: bool = False) -> None:
        """Write `rows`."""
        text = io.StringIO()
        writer = csv.DictWriter(text, list(self.rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        write_text(path, text.getvalue(), force=force)

    def __repr__(self) -> str:
        tables = (f"{title}\n{table.text()}" for title, table in self._tables.items())
        return "\n\n".join([*tables, fill(self.summary, 100)])

    def _repr_html_(self) -> str:
        tables = (
            f"<h4>{escape(title)}</h4>{table.html()}" for title, table in self._tables.items()
        )
        return f"{''.join(tables)}<p>{escape(self.summary)}</p>"


def against_paper(value: float, published: float | None, tolerance: float) -> dict[str, Any]:
    if published is None:
        return {"value": value, "published": None, "tolerance": None, "agrees": None}
    agrees = bool(abs(value - published) <= tolerance)
    return {"value": value, "published": published, "tolerance": tolerance, "agrees": agrees}


def beside_paper(row: Row, digits: int = 3) -> str:
    """Like "0.135 (0.138)", with a "!" if they disagree."""
    ours = f"{row['value']:.{digits}f}"
    if row["published"] is None:
        return ours
    return f"{'' if row['agrees'] else '! '}{ours} ({row['published']:.{digits}f})"


def agreement(rows: Sequence[Row]) -> str:
    verdicts = [row["agrees"] for row in rows if row["agrees"] is not None]
    if not verdicts:
        return "The paper printed no values for these cases."
    return (
        f"{sum(verdicts):,} of {len(verdicts):,} values ({sum(verdicts) / len(verdicts):.1%}) "
        "agree with the paper's, shown in parentheses, within Monte Carlo error; ! marks the rest."
    )


def pivot(
    rows: Sequence[Row], down: Sequence[str], across: str, cell: Callable[[Row], str]
) -> Table:
    columns = list(dict.fromkeys(row[across] for row in rows))
    lines: dict[tuple[str, ...], dict[Any, str]] = {}
    for row in rows:
        lines.setdefault(tuple(str(row[key]) for key in down), {})[row[across]] = cell(row)
    body = [[*key, *(cells.get(column, "") for column in columns)] for key, cells in lines.items()]
    return Table([*down, *map(str, columns)], body, n_labels=len(down))


def where(rows: Sequence[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]
