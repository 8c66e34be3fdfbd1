"""Open ROOT files, local or remote, and explain why one cannot be read."""

import contextlib
import io
import os
import re
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import fsspec
import uproot

from zvertex._errors import DataError, ZvertexError, import_extra, suggest
from zvertex._files.sources import is_pattern, is_url
from zvertex._files.trees import Tree, tree_of

_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
_EXTRAS = {
    "http": ("aiohttp", "http"),
    "https": ("aiohttp", "http"),
    "root": ("fsspec_xrootd", "xrootd"),
}
# Caches would hold many times the chunk that is being read.
_OPTIONS = {"array_cache": None, "object_cache": None, "use_threads": False}
_recent = threading.local()


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Give whatever goes wrong in the block the name of the file, as a DataError."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except (ZvertexError, MemoryError, Warning):
        raise
    except Exception as error:  # damaged bytes make the libraries raise nearly anything
        cause = " ".join(re.split(r"\sin file|\sfor file path", str(error))[0].split())[:200]
        raise DataError(
            f"{name}: cannot be read ({type(error).__name__}: {cause}). It may be truncated, "
            "damaged or out of reach; copy it again, or leave it out."
        ) from error


class InputFile:
    def __init__(self, path: str) -> None:
        self._directory = _open_url(path) if is_url(path) else _open_local(path, self)
        weakref.finalize(self, self._directory.close)
        self._trees: dict[str, Tree] = {}
        classes = self._directory.classnames(cycle=False)
        self.tree_names: list[str] = [
            name for name, kind in classes.items() if kind in _TREE_CLASSES
        ]
        self._has_early_rntuple = "ROOT::Experimental::RNTuple" in classes.values()
        header = self._directory.file
        self.identity = f"{header.hex_uuid} {header.fEND} {_stamp(path)}"

    def why_no_trees(self) -> str:
        if self._has_early_rntuple:
            return (
                "it holds an RNTuple in an experimental format from before 1.0 (ROOT 6.34), which "
                "only the ROOT that wrote it can read. Write it again with ROOT 6.34 or later, or "
                "as a TTree."
            )
        return "it holds no TTree or RNTuple. Check that the job that wrote it finished."

    def tree(self, name: str) -> Tree:
        """The highest cycle, unless `name` ends in one, as in "events;1"."""
        if name not in self._trees:
            bare = name.strip("/").partition(";")[0]
            if bare not in self.tree_names:
                nested = [full for full in self.tree_names if full.endswith(f"/{bare}")]
                hint = suggest(nested[0] if nested else bare, self.tree_names)
                raise DataError(f"there is no tree {name!r}.{hint or ' Try zvertex inspect.'}")
            if name.strip("/") not in self._directory:
                cycles = [key for key in self._directory.keys() if key.startswith(f"{bare};")]  # noqa: SIM118
                raise DataError(f"there is no cycle {name!r}. Choose from: {', '.join(cycles)}.")
            self._trees[name] = tree_of(self._directory[name.strip("/")])
        return self._trees[name]


def open_file(path: str) -> InputFile:
    """Each thread keeps its latest file, since parsing a wide tree takes longer than a chunk."""
    key = (os.getpid(), path, _stamp(path))
    if getattr(_recent, "key", None) != key:
        forget_file()
        _recent.file = InputFile(path)
        _recent.key = key
    file: InputFile = _recent.file
    return file


def forget_file() -> None:
    _recent.key = _recent.file = None


def _stamp(path: str) -> tuple[int, ...]:
    try:
        status = os.stat(path)
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns


def _open_local(path: str, owner: object) -> Any:
    if os.path.isdir(path):
        raise DataError("this folder holds no *.root file. Name the files themselves.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise DataError("this is not a regular file. ROOT files cannot be read from a pipe.")
    try:
        # uproot would take ":" and "::" in a name for an object path or a protocol.
        stream = open(path, "rb")  # noqa: SIM115
    except FileNotFoundError:
        cause = "no file matches" if is_pattern(os.path.basename(path)) else "there is no such file"
        raise DataError(f"{cause}.{_hint_for_missing(path)}") from None
    except OSError as error:
        raise DataError(f"cannot open it: {error.strerror}. Check its permissions.") from None
    weakref.finalize(owner, stream.close)
    size, magic = os.fstat(stream.fileno()).st_size, stream.read(4)
    if size == 0:
        raise DataError("this file is empty (0 bytes). Copy or produce it again.")
    if magic != b"root":
        raise DataError("this is not a ROOT file. If it is a list of files, put @ before its name.")
    directory = uproot.open(stream, **_OPTIONS)
    if size < directory.file.fEND:
        raise DataError(
            f"this file is truncated, at {size} of {directory.file.fEND} bytes. Copy it again."
        )
    return directory


def _hint_for_missing(path: str) -> str:
    before, colon, after = path.rpartition(":")
    if colon and os.path.isfile(before):
        return f" To name a tree, use --tree {after}."
    folder, name = os.path.split(path)
    with contextlib.suppress(OSError):
        hint = suggest(name, [other for other in os.listdir(folder or ".") if ".root" in other])
        if hint.startswith(" Did"):
            return hint
    return " Check the path."


def _open_url(url: str) -> Any:
    scheme = url.partition("://")[0].lower()
    if scheme in _EXTRAS:
        import_extra(*_EXTRAS[scheme], f"Reading {scheme}:// URLs")
    try:
        if scheme.startswith("http"):
            system, path = fsspec.core.url_to_fs(url)
            # A server that ignores byte ranges sends the whole file, which uproot would misread.
            if len(answer := system.cat_file(path, start=1, end=4)) > 3:
                return uproot.open(io.BytesIO(answer), **_OPTIONS)
        return uproot.open({url: None}, timeout=120, **_OPTIONS)
    except FileNotFoundError:
        raise DataError("there is no such file on the server. Check the URL.") from None
