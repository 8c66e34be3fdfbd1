"""The command, or for arrays the call, that runs a method as a comparison ran it."""

import json
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from zvertex._base.errors import ZvertexError
from zvertex._base.outputs import strict_json
from zvertex._evaluate.compare.result import Comparison
from zvertex._finders.config import FORMAT_VERSION, Config
from zvertex._finders.finder import Finder
from zvertex._io.layouts.request import as_flags

SETTINGS_FILE = "settings.json"


class Command(NamedTuple):
    text: str
    settings: str = ""  # what SETTINGS_FILE must hold, if the text names it


def command_for(comparison: Comparison, method: str) -> Command:
    settings, calibration = comparison.config.settings(method), comparison.config.calibration
    file, changes, document = comparison._given.config_file, None, ""
    if file is not None:
        changes = _changes(settings, _stored(file, method, calibration))
    if changes is None and not calibration:
        file, changes = None, _changes(settings, Config().settings(method))
    if changes is None or (file and changes and not comparison.inputs):
        file, changes = SETTINGS_FILE, {}
        whole = {"format_version": FORMAT_VERSION, "methods": {method: settings}}
        document = strict_json(whole | ({"calibration": calibration} if calibration else {}))
    if not comparison.inputs:
        return Command(_call(comparison, method, file or (changes and {method: changes})), document)
    by_tree: dict[tuple[str | None, tuple[str, ...]], list[str]] = {}  # and by their friends
    for source, tree in zip(comparison.inputs, comparison._given.trees, strict=True):
        if not source["skipped"]:
            by_tree.setdefault((tree, tuple(source.get("friends", ()))), []).append(source["path"])
    flags = {
        "method": method,
        "config": [file] if file else [],
        "set": [f"{k}={v if isinstance(v, str) else json.dumps(v)}" for k, v in changes.items()],
        **comparison._given.options,
    }
    lines = []
    for number, ((tree, friends), paths) in enumerate(by_tree.items(), 1):
        files = shlex.join(f"./{path}" if path.startswith("-") else path for path in paths)
        output = f"vertices_{number}.root" if len(by_tree) > 1 else "vertices.root"
        options = as_flags(flags | ({"tree": tree} if tree else {}) | {"friend": friends})
        lines.append(f"zvertex find {files} -o {'found_' * (output in paths)}{output} {options}")
    return Command("\n".join(lines), document)


def _stored(file: str, method: str, calibration: object) -> Mapping[str, Any] | None:
    try:
        config = Config.load(file)
    except ZvertexError:  # it has been moved or edited since
        return None
    if config.calibration != calibration:
        return None
    return config.settings(method) if calibration else config.methods.get(method)


def _changes(settings: Mapping[str, Any], base: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """What turns `base` into `settings`; None if --set cannot say it."""
    if base is None:
        return None
    changes = {name: value for name, value in settings.items() if value != base[name]}
    return None if any(isinstance(v, Mapping | list) for v in changes.values()) else changes


def _call(comparison: Comparison, method: str, config: object) -> str:
    fields = [name for name in Finder.of(method, None).reads if name in comparison._given.fields]
    arguments = ["events.z", "events.pt", *(f"{name}=events.{name}" for name in fields)]
    arguments += [f"method={method!r}", *([f"config={config!r}"] if config else [])]
    return f"zvertex.find({', '.join(arguments)})"
