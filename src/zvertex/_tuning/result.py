"""Tuned settings, which print with their scores."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from zvertex._display.table import Table
from zvertex._finders.config import Config
from zvertex._finders.stored import with_networks


@dataclass(frozen=True, repr=False)
class Tuning(Config):
    """The `Config` that `tune` returns.

    `tuning[method]` has the scores `cross_validated`, `training` and `before_tuning`, and the
    scan's `curves`. With event weights the scores have `n_effective` too.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "tuning", with_networks(self.methods, self.tuning))

    def _table(self) -> Table:
        rows = []
        for name, record in self.tuning.items():
            settings, held_out = self.methods[name], record["cross_validated"]
            tuned = [
                key for key in record["tuned"] if not isinstance(settings[key], Mapping | list)
            ]
            shown = " ".join(
                f"{key.removeprefix('resolution_')}={_short(settings[key])}" for key in tuned
            )
            percent = 100 * held_out["efficiency"]
            rows.append(
                [
                    name,
                    shown,
                    f"{percent:.2f} ± {100 * held_out['efficiency_error']:.2f}",
                    f"{100 * record['before_tuning']['efficiency']:.2f}",
                    f"{held_out['rmse']:.3f}",
                    f"{record['before_tuning']['rmse']:.3f}",
                    f"{held_out['n_events']:,}",
                    *([f"{held_out['n_effective']:,.0f}"] if "n_effective" in held_out else []),
                ]
            )
        header = ["method", "tuned settings", "eff. %", "untuned", "RMSE mm", "untuned", "events"]
        if any(len(row) > len(header) for row in rows):
            header.append("effective")
        return Table(header, rows, n_labels=2)

    def __repr__(self) -> str:
        return f"{self._table().text()}\n{_CAPTION}"

    def _repr_html_(self) -> str:
        return f"{self._table().html()}<p>{_CAPTION}</p>"


_CAPTION = "Tuned scores are cross-validated: each event is scored by settings chosen without it."


def _short(value: Any) -> str:
    return "none" if value is None else f"{value:g}"
