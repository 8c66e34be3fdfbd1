"""Settings for several methods, and the JSON file that stores them."""

import copy
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from zvertex._base.errors import UsageError, suggest, warn
from zvertex._base.outputs import PathLike, strict_json, write_text
from zvertex._base.text import read_json
from zvertex._finders.registry import method_named
from zvertex._finders.stored import changed_networks, migrated
from zvertex._version import __version__

FORMAT_VERSION = 1
_KEYS = ("format_version", "zvertex_version", "methods", "tuning", "calibration")


@dataclass(frozen=True)
class Config:
    """The settings of the methods, checked. Those that are not given take their defaults.

    Parameters
    ----------
    methods : mapping, optional
        Settings by method. Lengths among them are in mm, momenta in GeV and times in ns.
    tuning : mapping, optional
        The record that `tune` leaves of its scores and scans. It has no effect on results.
    calibration : mapping, optional
        The beam and the tracks' errors that `calibrate` has measured. Every method uses them.

    Examples
    --------
    >>> import zvertex
    >>> zvertex.Config({"fsmw": {"fraction": 0.2, "power": 2}}).save("mine.json")
    >>> zvertex.Config.load("mine.json").settings("fsmw")["fraction"]
    0.2
    """

    methods: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    tuning: Mapping[str, Any] = field(default_factory=dict, repr=False)
    calibration: Mapping[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.methods, Mapping) or not isinstance(self.tuning, Mapping):
            raise UsageError('Settings go by method, as in {"fsmw": {"fraction": 0.2}}.')
        methods = {name: method_named(name).complete(given) for name, given in self.methods.items()}
        object.__setattr__(self, "methods", methods)
        object.__setattr__(self, "tuning", copy.deepcopy(dict(self.tuning)))
        if self.calibration is not None:
            from zvertex._finders.calibration import checked

            object.__setattr__(self, "calibration", checked(self.calibration))

    def __repr__(self) -> str:
        """A line for each method, with the settings that differ from its defaults."""
        lines = []
        for name, settings in self.methods.items():
            usual = method_named(name).complete({})
            changed = [
                f"{key}={'...' if isinstance(value, Mapping | list) else repr(value)}"
                for key, value in settings.items()
                if value != usual[key]
            ]
            lines.append(
                f"{name}{' (tuned)' * (name in self.tuning)}: {', '.join(changed) or 'defaults'}"
            )
        lines += ["a calibration of the beam and the tracks' errors"] * bool(self.calibration)
        return "\n  ".join(["Config:", *lines]) if lines else "Config()"

    def settings(self, method: str) -> dict[str, Any]:
        """A copy of all of a method's settings; its defaults if it has no entry."""
        return method_named(method).complete(self.methods.get(method, {}))

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the settings as JSON. An existing file is replaced only with `force`."""
        values = FORMAT_VERSION, __version__, self.methods, self.tuning, self.calibration
        document = {k: value for k, value in zip(_KEYS, values, strict=True) if value is not None}
        write_text(path, strict_json(document) + "\n", force=force)

    @staticmethod
    def load(path: PathLike) -> "Config":
        """Read a file that `save` or `zvertex tune` wrote, in this or any earlier release."""
        document = read_json(path, "settings file", "Mend it, or write it again with zvertex tune.")
        try:
            return _from_document(document, f"{path}: ")
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from None


ConfigLike = Config | Mapping[str, Any] | PathLike | None


def as_config(config: ConfigLike) -> Config:
    if isinstance(config, Config):
        return config
    if isinstance(config, str | os.PathLike):
        return Config.load(config)
    if isinstance(config, Mapping) and "format_version" in config:
        return _from_document(config)
    return Config({} if config is None else config)


def _check_version(version: object) -> None:
    # Editors and converters quote numbers.
    spelt = re.fullmatch(r"\s*([1-9][0-9]{0,8})(\.0*)?\s*", str(version))
    if spelt is None:
        raise UsageError(
            f"format_version must be a whole number from 1 up, not {version!r}. "
            f'Write "format_version": {FORMAT_VERSION}.'
        )
    if int(spelt[1]) > FORMAT_VERSION:
        raise UsageError(
            f"zvertex {__version__} reads format_version {FORMAT_VERSION}, not {spelt[1]}. "
            "If a newer release wrote the file, upgrade zvertex."
        )


def _from_document(document: Any, source: str = "") -> Config:
    if not isinstance(document, Mapping) or "format_version" not in document:
        raise UsageError(
            'This is not a settings file. One looks like {"format_version": 1, "methods": '
            '{"fsmw": {"fraction": 0.2}}}.'
        )
    _check_version(document["format_version"])
    for key in document:
        if key not in _KEYS:
            raise UsageError(f"Unknown key {key!r}.{suggest(str(key), _KEYS)}")
    if "methods" not in document:
        raise UsageError('The key "methods", which holds the settings, is missing.')
    tuning = document.get("tuning", {})
    config = Config(migrated(document["methods"], tuning), tuning, document.get("calibration"))
    if text := changed_networks(config.methods, config.tuning):
        warn(f"{source}{text}")
    return config
