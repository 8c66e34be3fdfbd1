"""From what users name (paths, globs, folders, lists, URLs) to a list of files."""

import glob
import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from zvertex._base.errors import DataError, UsageError, warn
from zvertex._base.outputs import PathLike
from zvertex._base.text import read_json, read_text
from zvertex._base.urls import is_url, shown, told_apart
from zvertex._io.files.filesets import FilesetEntry, Steps, is_fileset, is_path, members
from zvertex._io.files.retrying import RetryPolicy, retrying

_MOST_NESTED_LISTS = 20
_ROOT_NAME = re.compile(r"[^.].*\.root(\.\d+)?", re.DOTALL)
_PARQUET_NAME = re.compile(r"[^._].*\.(parquet|pq)", re.DOTALL)


class FriendFiles(NamedTuple):
    """What one --friend gives each input."""

    files: list[str]  # none, if they are trees of the inputs themselves
    trees: list[str | None]
    alias: str | None


@dataclass(frozen=True)
class Sources:
    """A name that leads to no file stays in `files`, to be reported or skipped like a bad one."""

    retry_policy: RetryPolicy
    files: list[str] = field(default_factory=list, repr=False)  # URLs still have their secrets
    lists: list[str] = field(default_factory=list)  # those that were read, which are inputs too
    members: dict[int, FilesetEntry] = field(default_factory=dict, repr=False)  # by place
    friends: list[FriendFiles] = field(default_factory=list, repr=False)

    def steps_of(self, index: int) -> Steps | None:
        return self.members[index].steps if index in self.members else None

    def tree_of(self, index: int) -> str | None:
        return self.members[index].tree if index in self.members else None

    def all_paths(self) -> list[str]:
        """What no output may replace."""
        return [*self.files, *self.lists, *(name for f in self.friends for name in f.files)]


Friends = PathLike | Mapping[str, Any] | Iterable[PathLike | Mapping[str, Any]] | None
Files = PathLike | Mapping[str, Any] | Iterable[PathLike | Mapping[str, Any]] | Sources


def is_pattern(name: str) -> bool:
    return any(character in name for character in "*?[")


def expand(
    files: Files, retry_policy: RetryPolicy | None = None, friend: Friends = None
) -> Sources:
    """The files in the order given. A name that exists is taken literally, whatever it holds."""
    found = files if isinstance(files, Sources) else _inputs(files, retry_policy or RetryPolicy())
    if friend and not found.friends:
        named: Any = friend if isinstance(friend, list | tuple) else [friend]
        found.friends.extend([_friend_files(each, found) for each in named])
    return found


def _listed(files: Any, retry_policy: RetryPolicy) -> Sources:
    names = [files] if isinstance(files, str | os.PathLike) or is_fileset(files) else files
    if isinstance(files, getattr(sys.modules.get("pandas"), "DataFrame", ())):
        raise UsageError(
            "A pandas table has a row per track, not per event. Group its columns with "
            "ak.unflatten, and give ak.zip of them with depth_limit=1."
        )
    if type(files).__module__.startswith("dask_awkward"):
        raise UsageError("Compute the dask-awkward array first, or give its files and a scheduler.")
    if not isinstance(names, Iterable):
        raise UsageError(
            "Give the input as a path, a list of paths, a fileset or an awkward array."
        )
    found = Sources(retry_policy)
    for name in names:
        if is_fileset(name):
            _add_fileset(name, None, found, ())
        elif isinstance(name, str | os.PathLike):
            _add(os.fspath(name), found, ())
        else:
            raise UsageError(f"An input must be a path or a URL, not {type(name).__name__}.")
    if not found.files:
        raise UsageError("No input file was given.")
    return found


def _inputs(files: Files, retry_policy: RetryPolicy) -> Sources:
    found = _listed(files, retry_policy)
    counts = Counter(name if is_url(name) else os.path.realpath(name) for name in found.files)
    if repeated := [name for name, count in counts.items() if count > 1]:
        warn(f"{repeated[0]} is among the inputs more than once, and is read each time.")
    labels = zip(found.files, told_apart(found.files), strict=True)
    if alike := [name for name, label in labels if label != shown(name)]:
        warn(
            f"Only the query tells several inputs at {shown(alike[0])} apart. It may hold secrets, "
            "so messages and outputs give a digest of it, after a #."
        )
    return found


def _is_there(name: str) -> bool:
    bare = os.path.expanduser(name.removeprefix("@"))
    return os.path.exists(name) or os.path.exists(bare) or bool(glob.glob(bare, recursive=True))


def _friend_files(given: Any, inputs: Sources) -> FriendFiles:
    """`given` is [ALIAS=]FILES[:TREE], or [ALIAS=]TREE for a tree of the inputs themselves."""
    alias = tree = None
    if isinstance(given, str):
        if not _is_there(given) and (named := re.fullmatch(r"([^\W\d]\w*)=(.+)", given)):
            alias, given = named.groups()
        before, colon, after = given.rpartition(":")
        is_in_url = is_url(given) and (not before.endswith(".root") or "?" in after)
        if colon and not is_in_url and not _is_there(given):
            given, tree = before, after
        if not given or not (tree or is_path(given) or given.startswith("@") or _is_there(given)):
            return FriendFiles([], [tree or given] * len(inputs.files), alias)
    found = _listed(given, inputs.retry_policy)
    inputs.lists.extend(found.lists)
    places = _paired(inputs.files, found.files)
    trees = [tree or found.tree_of(place) for place in places]
    return FriendFiles([found.files[place] for place in places], trees, alias)


def _paired(inputs: list[str], friends: list[str]) -> list[int]:
    """The place of each input's friend: by name if every input has one namesake, else in order."""
    ours, theirs = ([Path(shown(name)).stem for name in names] for names in (inputs, friends))
    counts, places = Counter(theirs), {stem: place for place, stem in enumerate(theirs)}
    if len(set(ours)) == len(ours) and all(counts[stem] == 1 for stem in ours):
        return [places[stem] for stem in ours]
    if len(friends) != len(inputs):
        raise UsageError(
            f"--friend gives {len(friends)} file(s), from {shown(friends[0])} on, for "
            f"{len(inputs)} input(s). Give a glob, a folder or an @list with one for each."
        )
    return list(range(len(inputs)))


def _add(name: str, found: Sources, open_lists: tuple[str, ...]) -> None:
    if not _can_be_a_path(name):
        where = f"{open_lists[-1]}: " if open_lists else ""
        raise DataError(f"{where}{name[:100]!a} cannot be the name of a file. Correct it.")
    if name.startswith("file://"):
        name = unquote(name.removeprefix("file://"))
    if is_url(name):
        found.files.extend(_remote(name, found.retry_policy))
    elif name.lower().endswith((".json", ".json.gz")) and os.path.isfile(path := _without_at(name)):
        _note_list(path, found, open_lists)
        fileset = read_json(path, "fileset")
        _add_fileset(fileset, path, found, (*open_lists, os.path.realpath(path)))
    elif os.path.exists(name):
        found.files.extend(_local(name))
    elif name.startswith("@"):
        _add_listed(os.path.expanduser(name[1:]), found, open_lists)
    else:
        found.files.extend(_local(os.path.expanduser(name)))


def _can_be_a_path(name: str) -> bool:
    try:
        return b"\0" not in os.fsencode(name)
    except UnicodeError:
        return False


def _without_at(name: str) -> str:
    return name if os.path.exists(name) else os.path.expanduser(name.removeprefix("@"))


def _add_fileset(
    fileset: Any, path: str | None, found: Sources, open_lists: tuple[str, ...]
) -> None:
    for member in members(fileset, f"{path}: this" if path else "The mapping"):
        first = len(found.files)
        _add(_locate(_as_argument(member.name), Path(path or ".").parent), found, open_lists)
        found.members.update(dict.fromkeys(range(first, len(found.files)), member))


def _local(name: str) -> list[str]:
    if os.path.isdir(name):
        return _in_folder(name) or [name]
    if os.path.lexists(name) or not is_pattern(name):
        return [name]
    matches = sorted(glob.glob(name, recursive=True))
    if "**" in name:  # it yields the files of the folders that it matches anyway
        matches = [match for match in matches if not os.path.isdir(match)]
    return [file for match in matches for file in _local(match)] or [name]


def _in_folder(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise DataError(f"{error.filename}: cannot list it: {error.strerror}. Check permissions.")

    files, visited = [], set()
    for parent, subfolders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:  # by a second link, or in a circle
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        files += [(os.path.join(parent, name), name) for name in names]
    # Beside ROOT files, Parquet files are more likely outputs than further inputs.
    kinds = (
        [path for path, n in files if kind.fullmatch(n)] for kind in (_ROOT_NAME, _PARQUET_NAME)
    )
    return sorted(next(filter(None, kinds), []))


def _note_list(path: str, found: Sources, open_lists: tuple[str, ...]) -> None:
    if os.path.realpath(path) in open_lists:
        raise DataError(f"{path}: this list includes itself. Remove that line.")
    if len(open_lists) >= _MOST_NESTED_LISTS:
        raise DataError(f"{path}: lists may be nested {_MOST_NESTED_LISTS} deep. Join them.")
    found.lists.append(path)


def _add_listed(path: str, found: Sources, open_lists: tuple[str, ...]) -> None:
    _note_list(path, found, open_lists)
    lines = [line.strip() for line in read_text(path, "file list").split("\n")]
    names = [line for line in lines if line and not line.startswith("#")]
    if not names:
        raise DataError(f"{path}: this list names no file. Put one path or URL on each line.")
    for name in names:
        if len(name) > 1 and name[0] == name[-1] and name[0] in "\"'":
            name = name[1:-1]
        _add(
            _locate(_as_argument(name), Path(path).parent),
            found,
            (*open_lists, os.path.realpath(path)),
        )


def _as_argument(name: str) -> str:
    """As the command line would have passed it, also where the locale is not UTF-8."""
    try:
        return name if _can_be_a_path(name) else os.fsdecode(name.encode())
    except UnicodeError:
        return name


def _locate(name: str, list_folder: Path) -> str:
    """A relative line is taken from the working folder or, failing that, from the list's."""
    prefix, bare = ("@", name[1:]) if name.startswith("@") else ("", name)
    if is_url(name) or not _can_be_a_path(name):
        return name
    if os.path.exists(name) or os.path.exists(bare) or glob.glob(bare):
        return name
    beside = str(list_folder / bare)
    return prefix + beside if os.path.exists(beside) or glob.glob(beside) else name


def _remote(url: str, retry_policy: RetryPolicy) -> list[str]:
    if "*" not in shown(url):
        return [url]
    import fsspec

    from zvertex._io.files.remote import classified

    bare, mark, query = url.partition("?")

    def listed() -> list[str]:
        with classified(url):
            system, pattern = fsspec.core.url_to_fs(bare)
            return sorted(system.unstrip_protocol(m) + mark + query for m in system.glob(pattern))

    try:
        return retrying(listed, retry_policy) or [url]
    except DataError as error:
        raise DataError(
            f"{shown(url)}: cannot list it: {error} An @list needs no listing."
        ) from None
