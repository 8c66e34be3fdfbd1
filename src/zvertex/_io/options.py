"""What users may say about how to read their files."""

from collections.abc import Sequence
from dataclasses import dataclass

from zvertex import _checks
from zvertex._errors import UsageError
from zvertex._io.layouts import LAYOUTS, LENGTH_UNITS, MOMENTUM_UNITS


@dataclass(frozen=True)
class InputOptions:
    """None leaves a choice to the file's layout; an empty z_err, truth or cut turns it off."""

    layout: str | None = None
    tree: str | None = None
    z: str | None = None
    pt: str | None = None
    z_err: str | None = None
    truth: str | None = None
    cut: str | Sequence[str] | None = None
    event: str | None = None
    length_unit: str | None = None
    momentum_unit: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            texts = value if name == "cut" and isinstance(value, list | tuple) else [value]
            if value is not None and not all(isinstance(text, str) for text in texts):
                raise UsageError(f"{name} must be text, not {type(value).__name__}.")
        for name, known in (
            ("layout", LAYOUTS),
            ("length_unit", LENGTH_UNITS),
            ("momentum_unit", MOMENTUM_UNITS),
        ):
            if (value := getattr(self, name)) is not None:
                # Any case will do, and a micro sign for "u".
                spelt = {key.lower(): key for key in known}
                value = spelt.get(value.lower().replace("µ", "u").replace("μ", "u"), value)
                object.__setattr__(self, name, _checks.choice(name.replace("_", " "), value, known))

    @property
    def cuts(self) -> tuple[str, ...]:
        return (self.cut,) if isinstance(self.cut, str) else tuple(self.cut or ())


@dataclass(frozen=True)
class Needs:
    """What a task wants of each event beyond z and pT."""

    z_err: bool = False
    truth: bool = False
    truth_if_present: bool = False
    references: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
