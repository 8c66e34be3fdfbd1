"""From what users name (paths, globs, folders, lists, URLs) to a list of files."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from zvertex._errors import DataError, UsageError, warn
from zvertex._outputs import PathLike
from zvertex._text import read_text

Files = PathLike | Iterable[PathLike]

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+(::[A-Za-z0-9+.-]+)*://")
_ROOT_NAME = re.compile(r"[^.].*\.root(\.\d+)?", re.DOTALL)


def is_url(name: str) -> bool:
    return _URL.match(name) is not None


def expand(files: Files) -> list[str]:
    """The files in the order given. A name that exists is taken literally, whatever it holds.

    Missing files stay in the list, so that the run can report or skip them like other bad files.
    """
    names = [files] if isinstance(files, str | os.PathLike) else files
    if not isinstance(names, Iterable) or isinstance(names, dict):
        raise UsageError(
            "Give the input as a path, a list of paths, or an awkward array of events."
        )
    found: list[str] = []
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise UsageError(f"An input must be a path or a URL, not {type(name).__name__}.")
        found += _expand_one(os.fspath(name), ())
    if not found:
        raise UsageError("No input file was given.")
    counts = Counter(name if is_url(name) else os.path.realpath(name) for name in found)
    if repeated := [name for name, count in counts.items() if count > 1]:
        warn(f"{repeated[0]} is among the inputs more than once, and is read each time.")
    return found


def _expand_one(name: str, open_lists: tuple[str, ...]) -> list[str]:
    if is_url(name):
        return _remote(name)
    if not os.path.exists(name):
        if name.startswith("@"):
            return _listed(os.path.expanduser(name[1:]), open_lists)
        name = os.path.expanduser(name)
    if os.path.isdir(name):
        return _in_folder(name)
    if os.path.lexists(name) or not any(character in name for character in "*?["):
        return [name]
    matches = sorted(glob.glob(name, recursive=True))
    if not matches:
        raise DataError(f"{name}: no file matches. Check the name and the working folder.")
    # `**` yields the files of the folders that it matches anyway.
    folders = "**" not in name
    return [
        file
        for match in matches
        for file in ([match] if not os.path.isdir(match) else _in_folder(match) if folders else [])
    ]


def _in_folder(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise DataError(f"{error.filename}: cannot list it: {error.strerror}. Check permissions.")

    files = []
    for parent, subfolders, names in os.walk(folder, onerror=refuse):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        files += [os.path.join(parent, name) for name in names if _ROOT_NAME.fullmatch(name)]
    if not files:
        raise DataError(f"{folder}: this folder holds no *.root file. Name the files themselves.")
    return sorted(files)


def _listed(path: str, open_lists: tuple[str, ...]) -> list[str]:
    real = os.path.realpath(path)
    if real in open_lists:
        raise DataError(f"{path}: this list includes itself. Remove that line.")
    files = []
    for line in read_text(path, "file list").split("\n"):
        name = line.strip()
        if len(name) > 1 and name[0] == name[-1] and name[0] in "\"'":
            name = name[1:-1]
        if name and not name.startswith("#"):
            files += _expand_one(_locate(name, Path(path).parent), (*open_lists, real))
    if not files:
        raise DataError(f"{path}: this list names no file. Put one path or URL on each line.")
    return files


def _locate(name: str, list_folder: Path) -> str:
    """A relative line is taken from the working folder or, failing that, from the list's."""
    prefix, bare = ("@", name[1:]) if name.startswith("@") else ("", name)
    if is_url(name) or os.path.exists(name) or os.path.exists(bare) or glob.glob(bare):
        return name
    beside = str(list_folder / bare)
    return prefix + beside if os.path.exists(beside) or glob.glob(beside) else name


def _remote(url: str) -> list[str]:
    if url.startswith("file://"):
        return _expand_one(url.removeprefix("file://"), ())
    if "*" not in url.partition("?")[0]:
        return [url]
    import fsspec

    try:
        system, pattern = fsspec.core.url_to_fs(url)
        matches = sorted(system.unstrip_protocol(match) for match in system.glob(pattern))
    except Exception as error:  # every file system has its own
        raise DataError(f"{url}: cannot list it ({error}). Name the files in an @list.") from None
    if not matches:
        raise DataError(
            f"{url}: no file matches. Check the pattern, or name the files in an @list."
        )
    return matches
