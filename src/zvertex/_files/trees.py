"""TTrees and RNTuples behind one small interface."""

import abc
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import uproot

from zvertex._errors import DataError, suggest
from zvertex._types import Array

# libdeflate inflates half as fast again as zlib. This is uproot's reader; its writers keep zlib.
getattr(uproot.compression, "_decompress_ZLIB", uproot.ZLIB(1)).library = "deflate"

_VALUES_PER_UNIT = 1_000_000
_MAX_ENTRIES_PER_UNIT = 100_000
_MIN_ENTRIES_PER_CLUSTERED_UNIT = 2_000


def _plain(name: str) -> str:
    """One spelling for what productions spell differently: `Aux:z0` and `cov[21]`."""
    return re.sub(r"(\[\w*\])+$", "", name).replace(":", ".")


class _Leaf(NamedTuple):
    """One of several leaves of a branch, as in "x/F:y/F:z/F"."""

    branch: Any
    field: str

    @property
    def name(self) -> str:
        return f"{self.branch.name}.{self.field}"

    @property
    def typename(self) -> str:
        fields = getattr(getattr(self.branch.interpretation, "from_dtype", None), "fields", None)
        if not fields or self.field not in fields:
            return "unknown"
        dtype = fields[self.field][0]
        return str(dtype.base.name) + "".join(f"[{size}]" for size in dtype.shape)


class Tree(abc.ABC):
    kind: str

    def __init__(self, tree: Any) -> None:
        self._tree = tree
        self.n_entries = int(tree.num_entries)
        self._branches: dict[str, Any] = {}
        self._spellings: dict[str, list[str]] = {}
        self.aliases: dict[str, str] = dict(getattr(tree, "aliases", None) or {})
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
    def cuts(self, names: list[str]) -> list[int]:
        """Entries, from 0 to the end, that cut these branches into chunks of bounded size."""

    def type_names(self) -> dict[str, str]:
        """The C++ type of each branch, under its shortest unambiguous name."""
        short_names = {
            path: branch.name if isinstance(branch, _Leaf) else path.rpartition("/")[2]
            for path, branch in self._branches.items()
        }
        return {
            short if len(self._spellings[short]) == 1 else path: self._branches[path].typename
            for path, short in short_names.items()
        }

    def type_name(self, name: str) -> str:
        return str(self._branch(name).typename)

    def short_names(self) -> list[str]:
        return [path.rpartition("/")[2] for path in self._branches]

    def __contains__(self, name: str) -> bool:
        return name in self._branches or name in self._spellings or _plain(name) in self._spellings

    def is_spelt(self, name: str) -> bool:
        """Whether `name` is a branch's name to the letter."""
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
            hint = suggest(name, [*self.short_names(), *self.aliases])
            raise DataError(f"there is no branch {name!r}.{hint or ' Try zvertex inspect.'}")
        return self._branches[paths[0]]

    def read(self, name: str, start: int, stop: int) -> Any:
        """A branch of numbers, with lists of any length where it has arrays."""
        array = self._read(self._branch(name), start, stop)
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
    for axis in range(array.ndim - 1):
        array = ak.fill_none(array, [], axis=axis)
    return ak.fill_none(array, np.nan, axis=-1)


class _TTree(Tree):
    kind = "TTree"

    def _walk(self, parent: Any, prefix: str = "") -> Iterator[tuple[str, str, Any]]:
        for branch in parent.branches:
            yield prefix + branch.name, branch.name, branch
            yield from self._walk(branch, f"{prefix}{branch.name}/")
            if len(leaves := branch.member("fLeaves")) > 1 and not branch.branches:
                for leaf in (_Leaf(branch, leaf.member("fName")) for leaf in leaves):
                    yield f"{prefix}{branch.name}/{leaf.field}", leaf.name, leaf

    def _read(self, branch: Any, start: int, stop: int) -> Any:
        if isinstance(branch, _Leaf):
            return self._read(branch.branch, start, stop)[branch.field]
        if branch.branches:
            child = branch.branches[0].name
            raise DataError(f"{branch.name!r} is a group of branches. Name one, such as {child}.")
        return branch.array(entry_start=start, entry_stop=stop, array_cache=None)

    def cuts(self, names: list[str]) -> list[int]:
        """At the edges of the first branch's baskets, so that none is decompressed twice."""
        branch = self._branch(names[0])
        branch = branch.branch if isinstance(branch, _Leaf) else branch
        edges = np.minimum(branch.entry_offsets, self.n_entries)
        stored: Array = np.asarray(branch.member("fBasketBytes"), np.float64)[: len(edges) - 1]
        per_byte = max(branch.uncompressed_bytes, 1) / max(branch.compressed_bytes, 1) / 4
        sizes = (
            np.resize(stored * per_byte, len(edges) - 1) if len(stored) else np.ones(len(edges) - 1)
        )
        cuts, held = [0], 0.0
        for start, stop, size in zip(edges.tolist(), edges[1:].tolist(), sizes, strict=False):
            held += size
            if size > 8 * _VALUES_PER_UNIT:
                pieces = int(size // (4 * _VALUES_PER_UNIT))
                cuts += np.linspace(start, stop, pieces, endpoint=False).astype(int).tolist()
            if held >= _VALUES_PER_UNIT or stop - cuts[-1] >= _MAX_ENTRIES_PER_UNIT:
                cuts.append(stop)
                held = 0.0
        return sorted({*cuts, self.n_entries})


class _RNTuple(Tree):
    kind = "RNTuple"

    def _walk(self, parent: Any) -> Iterator[tuple[str, str, Any]]:
        # Descending through `fields` would take quadratic time.
        return ((field.path, field.path, field) for field in parent.all_fields if field.path)

    def _read(self, branch: Any, start: int, stop: int) -> Any:
        if "." not in branch.name:
            return branch.array(entry_start=start, entry_stop=stop, array_cache=None)
        # uproot takes a dot in a field's own name for a path to a subfield.
        record = branch.parent.arrays(
            filter_field=lambda field: field.field_id == branch.field_id,
            entry_start=start,
            entry_stop=stop,
            array_cache=None,
        )
        return record[branch.name]

    def cuts(self, names: list[str]) -> list[int]:
        """At the edges of clusters, which uproot only reads whole."""
        cuts = [0]
        for cluster in self._tree.cluster_summaries:
            if cluster.num_first_entry - cuts[-1] >= _MIN_ENTRIES_PER_CLUSTERED_UNIT:
                cuts.append(int(cluster.num_first_entry))
        return sorted({*cuts, self.n_entries})


def tree_of(opened: Any) -> Tree:
    return _RNTuple(opened) if hasattr(opened, "cluster_summaries") else _TTree(opened)
