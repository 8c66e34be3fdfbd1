"""coffea's filesets: files by dataset, each perhaps with its tree."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from zvertex._errors import DataError, warn

_EXAMPLE = '{"ttbar": {"files": {"a.root": "Events"}}}'


class Member(NamedTuple):
    name: str
    tree: str | None
    dataset: str | None


def members(fileset: Any, where: str) -> Iterator[Member]:
    if not isinstance(fileset, Mapping) or not fileset:
        raise DataError(f"{where} is not a fileset, or an empty one. One looks like {_EXAMPLE}.")
    if all(isinstance(tree, str) and not _is_path(tree) for tree in fileset.values()):
        yield from _files(fileset, None, None, where)  # uproot's {file: tree}
        return
    for dataset, entry in fileset.items():
        has_keys = isinstance(entry, Mapping) and "files" in entry
        files, tree = (entry["files"], entry.get("treename")) if has_keys else (entry, None)
        yield from _files(files, tree, str(dataset), where)


def _is_path(text: str) -> bool:
    return re.search(r"\.(root|parquet|pq)\b|://", text) is not None


def _files(files: Any, tree: Any, dataset: str | None, where: str) -> Iterator[Member]:
    files = [files] if isinstance(files, str | os.PathLike) and _is_path(str(files)) else files
    names = list(files) if isinstance(files, Mapping | list | tuple) else [None]
    for name in names:
        own = files[name] if isinstance(files, Mapping) else None
        if isinstance(own, Mapping):
            _warn_of_steps(own, name)
            own = own.get("object_path")
        if not isinstance(name, str | os.PathLike) or not isinstance(own or tree or "", str):
            raise DataError(
                f"{where} is not a fileset: {dataset!r} does not name files and their trees. "
                f"One looks like {_EXAMPLE}."
            )
        path = os.fspath(name)
        joined = re.fullmatch(r"(.*\.root):([^:?]+)", path)  # "file.root:Events"
        if joined and not os.path.exists(path):
            path, own = joined[1], own or joined[2]
        yield Member(path, own or tree, dataset)


def _warn_of_steps(entry: Mapping[str, Any], name: Any) -> None:
    steps = entry.get("steps")
    if isinstance(steps, list | tuple) and steps:
        pairs = [step for step in steps if isinstance(step, list | tuple) and len(step) == 2]
        if sum(stop - start for start, stop in pairs) != entry.get("num_entries"):
            warn(f"{name}: the fileset's steps are ignored and all of it is read. Use --entries.")
