"""coffea's filesets: files by dataset, each perhaps with its tree and its ranges of entries."""

import os
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

from zvertex._base.errors import DataError

_EXAMPLE = '{"ttbar": {"files": {"a.root": "Events"}}}'


class Steps(NamedTuple):
    """The entries to read of a file, and how many the fileset takes it to have."""

    ranges: tuple[tuple[int, int], ...]  # in order
    n_entries: int | None


class FilesetEntry(NamedTuple):
    name: str
    tree: str | None
    dataset: str | None
    steps: Steps | None = None


def is_fileset(thing: Any) -> bool:
    return isinstance(thing, Mapping) or hasattr(thing, "model_dump")


def _plain(thing: Any) -> Any:
    """coffea's objects are pydantic models."""
    return thing.model_dump() if hasattr(thing, "model_dump") else thing


def members(fileset: Any, where: str) -> Iterator[FilesetEntry]:
    if hasattr(fileset, "files"):  # one dataset, without its name
        fileset = _plain(fileset.files)
    if not isinstance(fileset := _plain(fileset), Mapping) or not fileset:
        raise DataError(f"{where} is not a fileset, or an empty one. One looks like {_EXAMPLE}.")
    fileset = {key: _plain(entry) for key, entry in fileset.items()}
    if all(map(_describes_a_file, fileset.values())):
        yield from _files(fileset, None, None, where)  # uproot's {file: tree}
        return
    for dataset, entry in fileset.items():
        has_keys = isinstance(entry, Mapping) and "files" in entry
        files, tree = (entry["files"], entry.get("treename")) if has_keys else (entry, None)
        yield from _files(_plain(files), tree, str(dataset), where)


def is_path(text: str) -> bool:
    return re.search(r"\.(root|parquet|pq)\b|://", text) is not None


def _describes_a_file(entry: Any) -> bool:
    if isinstance(entry, Mapping):
        return "object_path" in entry and "files" not in entry
    return isinstance(entry, str) and not is_path(entry)


def _files(files: Any, tree: Any, dataset: str | None, where: str) -> Iterator[FilesetEntry]:
    files = [files] if isinstance(files, str | os.PathLike) and is_path(str(files)) else files
    names = list(files) if isinstance(files, Mapping | list | tuple) else [None]
    for name in names:
        own = _plain(files[name]) if isinstance(files, Mapping) else None
        steps = _steps(own, name, where) if isinstance(own, Mapping) else None
        own = own.get("object_path") if isinstance(own, Mapping) else own
        if not isinstance(name, str | os.PathLike) or not isinstance(own or tree or "", str):
            raise DataError(
                f"{where} is not a fileset: {dataset!r} does not name files and their trees. "
                f"One looks like {_EXAMPLE}."
            )
        path = os.fspath(name)
        joined = re.fullmatch(r"(.*\.root):([^:?]+)", path)  # "file.root:Events"
        if joined and not os.path.exists(path):
            path, own = joined[1], own or joined[2]
        yield FilesetEntry(path, own or tree, dataset, steps)


def _are_entries(values: Any) -> bool:
    return isinstance(values, list | tuple) and all(
        isinstance(v, Real) and not isinstance(v, bool) and v % 1 == 0 and not v < 0 for v in values
    )


def _steps(entry: Mapping[str, Any], name: Any, where: str) -> Steps | None:
    """Pairs of start and stop or, as uproot also takes, the edges between steps."""
    steps, n_entries = entry.get("steps"), entry.get("num_entries", -1)
    if steps is None:
        return None
    steps = steps.tolist() if hasattr(steps, "tolist") else steps
    steps = list(pairwise(steps)) if _are_entries(steps) and len(steps) > 1 else steps
    if isinstance(steps, list | tuple) and all(_are_entries(s) and len(s) == 2 for s in steps):
        ranges = tuple(sorted((int(start), int(stop)) for start, stop in steps))
        if (ends := [end for pair in ranges for end in pair]) == sorted(ends):
            return Steps(ranges, int(n_entries) if _are_entries([n_entries]) else None)
    raise DataError(
        f"{where} is not a fileset: the steps of {name} must be ranges of entries that do not "
        "overlap, as in [[0, 500], [500, 1000]]."
    )
