"""Files and their trees of any format, behind one small interface."""

import abc
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from zvertex._base.errors import DataError, ZvertexError, suggest
from zvertex._io.files.blocks import Blocks, SharedSpans, chunk_edges
from zvertex._io.files.storage import Storage

_EVENT_NAMES = {
    "event", "eventid", "eventindex", "eventno", "eventnr", "eventnum", "eventnumber",
    "evt", "evtid", "evtnum", "evtnumber", "ievent", "ievt",
}  # fmt: skip


def is_event_number(branch: str) -> bool:
    return branch.lower().replace("_", "") in _EVENT_NAMES


def _plain(name: str) -> str:
    """One spelling for what productions spell differently: `Aux:z0` and `cov[21]`."""
    return re.sub(r"(\[\w*\])+$", "", name).replace(":", ".")


def unless_surprised(read: Callable[..., Any], *arguments: Any) -> Any:
    """What one of our own decoders gives, or None if it fails without evidence against the file."""
    try:
        return read(*arguments)
    except ZvertexError:
        raise
    except Exception:  # uproot has the last word
        return None


class RecordedFriend(NamedTuple):
    """As TTree::AddFriend has stored it."""

    alias: str
    tree: str
    path: str  # empty for the same file


class Tree(abc.ABC):
    kind: str
    n_entries: int
    aliases: Mapping[str, str] = MappingProxyType({})
    is_indexed = False  # so that ROOT would match it with a tree by value, and not by entry
    is_chain = False

    @abc.abstractmethod
    def __contains__(self, name: str) -> bool: ...

    def owns(self, name: str) -> bool:
        """Whether the branch is stored in the tree itself, rather than in a friend or a path."""
        return name in self

    @abc.abstractmethod
    def is_spelt(self, name: str) -> bool:
        """Whether `name` is a branch's name to the letter."""

    @abc.abstractmethod
    def short_names(self) -> list[str]: ...

    @abc.abstractmethod
    def type_names(self) -> dict[str, str]:
        """The C++ type of each branch, under its shortest unambiguous name."""

    @abc.abstractmethod
    def type_name(self, name: str) -> str: ...

    @abc.abstractmethod
    def blocks(self, name: str) -> Blocks: ...

    @abc.abstractmethod
    def read(self, name: str, start: int, stop: int) -> Any:
        """A branch of numbers, with lists of any length where it has arrays."""

    def cuts(self, names: list[str]) -> list[int]:
        """Entries, from 0 to the end, that cut these branches into chunks of bounded size."""
        return chunk_edges([self.blocks(name) for name in names], self.n_entries)

    def recorded_friends(self) -> list[RecordedFriend]:
        return []

    def release(self) -> None:  # noqa: B027
        """Let go of what is kept for the next read."""


def no_such_branch(name: str, tree: Tree) -> DataError:
    hint = suggest(name, [*tree.short_names(), *tree.aliases])
    return DataError(f"there is no branch {name!r}.{hint or ' Try zvertex inspect.'}")


class StoredTree(Tree):
    """One that a file holds as such."""

    def __init__(self, tree: Any, storage: Storage, identity: str) -> None:
        self._tree, self._storage, self._spans = (
            tree,
            storage,
            SharedSpans(f"{storage.address} {identity}"),
        )
        self._known_blocks: dict[str, Blocks] = {}
        self.n_entries = int(tree.num_entries)
        self._branches: dict[str, Any] = {}
        self._spellings: dict[str, list[str]] = {}
        self.aliases = dict(getattr(tree, "aliases", None) or {})
        for path, short, branch in self._walk(tree):
            self._branches[path] = branch
            for spelling in {short, _plain(short), _plain(path), _plain(path).replace("/", ".")}:
                self._spellings.setdefault(spelling, []).append(path)

    @abc.abstractmethod
    def _walk(self, parent: Any) -> Iterator[tuple[str, str, Any]]:
        """The full name, the short name and the object of every branch."""

    @abc.abstractmethod
    def _read(self, branch: Any, start: int, stop: int) -> Any: ...

    @abc.abstractmethod
    def _blocks(self, branch: Any) -> Blocks: ...

    def _type_name(self, branch: Any) -> str:
        return str(branch.typename)

    def blocks(self, name: str) -> Blocks:
        if name not in self._known_blocks:
            self._known_blocks[name] = self._blocks(self._branch(name))
        return self._known_blocks[name]

    def release(self) -> None:
        self._spans.release()

    def type_names(self) -> dict[str, str]:
        short_names = {path: path.rpartition("/")[2] for path in self._branches}
        return {
            short if len(self._spellings[short]) == 1 else path: self._type_name(
                self._branches[path]
            )
            for path, short in short_names.items()
        }

    def type_name(self, name: str) -> str:
        return self._type_name(self._branch(name))

    def short_names(self) -> list[str]:
        return [path.rpartition("/")[2] for path in self._branches]

    def __contains__(self, name: str) -> bool:
        return name in self._branches or name in self._spellings or _plain(name) in self._spellings

    def is_spelt(self, name: str) -> bool:
        return any(name in (path, path.rpartition("/")[2]) for path in self._paths(name))

    def _paths(self, name: str) -> list[str]:
        if name in self._branches:
            return [name]
        return self._spellings.get(name) or self._spellings.get(_plain(name), [])

    def _branch(self, name: str) -> Any:
        paths = self._paths(name)
        if len(paths) > 1:
            choices = " or ".join(f"`{path}`" for path in paths)
            raise DataError(f"several branches are named {name!r}. Write {choices}, in backquotes.")
        if not paths:
            raise no_such_branch(name, self)
        return self._branches[paths[0]]

    def read(self, name: str, start: int, stop: int) -> Any:
        read = partial(self._read, self._branch(name))
        array = self._spans.read(name, self.blocks(name), read, start, stop)
        leaf = array.layout
        while leaf.is_list or leaf.is_option or leaf.is_indexed:
            leaf = leaf.content
        is_number = leaf.is_numpy and leaf.dtype.kind in "fiub" and not leaf.parameter("__array__")
        if not is_number and not leaf.is_unknown:
            fields = (
                f" Name one of its parts, such as {name}.{array.fields[0]}." if array.fields else ""
            )
            raise DataError(
                f"branch {name!r} does not hold plain numbers.{fields or ' Use another.'}"
            )
        if len(array) != stop - start:
            raise DataError(
                f"branch {name!r} has fewer entries than its tree. Produce the file again."
            )
        if "?" in (kind := str(array.type)) or "option" in kind:
            array = _without_missing(array)
        # Fixed-size arrays would broadcast from the right, as in numpy, instead of by event.
        return ak.from_regular(array, axis=None) if re.search(r"\* \d", kind) else array


def _without_missing(array: Any) -> Any:
    """But for integers, which expressions take care of."""
    for axis in range(array.ndim - 1):
        array = ak.fill_none(array, [], axis=axis)
    return ak.fill_none(array, np.nan, axis=-1) if "float" in str(array.type) else array


class InputFile(abc.ABC):
    tree_names: list[str]
    storage: Storage
    fingerprint: str  # differs between files, but not between copies
    identity: str  # also changes when a file is touched

    @abc.abstractmethod
    def text(self, key: str) -> str | None:
        """A string that is stored beside the trees."""

    @abc.abstractmethod
    def tree(self, name: str) -> Tree: ...

    def why_no_trees(self) -> str:
        return "it holds no table."
