"""The branches of a TTree."""

import functools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import uproot

from zvertex._base.errors import DataError, ZvertexError
from zvertex._io.files.baskets import read_plain
from zvertex._io.files.blocks import Blocks
from zvertex._io.files.offsets import may_lack_offsets, read_lists
from zvertex._io.files.packed import packed_interpretation
from zvertex._io.files.records import check_record
from zvertex._io.files.storage import Storage
from zvertex._io.files.trees import RecordedFriend, StoredTree, unless_surprised
from zvertex._types import Array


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


def _not_numbers(branch: Any) -> DataError:
    return DataError(
        f"branch {branch.name!r} does not hold plain numbers that uproot knows. Use another."
    )


class TTree(StoredTree):
    kind = "TTree"

    def __init__(self, key: Any, storage: Storage, identity: str) -> None:
        super().__init__(key.get(), storage, identity)
        self._key = key

    def _mentions(self, class_name: bytes) -> bool:
        """In the tree's record, of which uproot by default parses only the first part."""
        return re.search(class_name + b"\0", self._tree.chunk.raw_data.data) is not None

    @property
    def is_indexed(self) -> bool:  # type: ignore[override]
        return self._mentions(b"TTreeIndex")

    def recorded_friends(self) -> list[RecordedFriend]:
        if not self._mentions(b"TFriendElement"):
            return []
        options = self._tree.file.options
        options["minimal_ttree_metadata"] = False
        try:
            # It fails on user information of a class that uproot cannot read.
            elements = unless_surprised(lambda: self._key.get().member("fFriends") or [])
        finally:
            options["minimal_ttree_metadata"] = True
        if elements is None:
            raise DataError("uproot cannot decode the list of friends that its tree records.")
        return [
            RecordedFriend(*(str(element.member(m)) for m in ("fName", "fTreeName", "fTitle")))
            for element in elements
        ]

    def _walk(self, parent: Any, prefix: str = "") -> Iterator[tuple[str, str, Any]]:
        for branch in parent.branches:
            yield prefix + branch.name, branch.name, branch
            yield from self._walk(branch, f"{prefix}{branch.name}/")
            if len(leaves := branch.member("fLeaves")) > 1 and not branch.branches:
                for leaf in (_Leaf(branch, leaf.member("fName")) for leaf in leaves):
                    yield f"{prefix}{branch.name}/{leaf.name}", leaf.name, leaf

    def _type_name(self, branch: Any) -> str:
        packed = None if isinstance(branch, _Leaf) else packed_interpretation(branch)
        return str((branch if packed is None else packed).typename)

    def _read(self, branch: Any, start: int, stop: int) -> Any:
        if isinstance(branch, _Leaf):
            return self._read(branch.branch, start, stop)[branch.field]
        if branch.branches:
            child = branch.branches[0].name
            raise DataError(f"{branch.name!r} is a group of branches. Name one, such as {child}.")
        edges, kind = self._edges(branch), packed_interpretation(branch) or branch.interpretation
        if isinstance(kind, uproot.interpretation.identify.UnknownInterpretation):
            raise _not_numbers(branch)
        plain = unless_surprised(read_plain, branch, kind, self._storage, edges, start, stop)
        if plain is not None:
            return plain
        try:
            if may_lack_offsets(branch, kind):
                return read_lists(branch, kind, start, stop)
            return branch.array(kind, entry_start=start, entry_stop=stop, array_cache=None)
        except ZvertexError:
            raise
        except Exception as error:
            if isinstance(error.__cause__, uproot.interpretation.objects.CannotBeAwkward):
                raise _not_numbers(branch) from None
            unless_surprised(self._check_baskets, branch, start, stop)
            raise

    def _check_baskets(self, branch: Any, start: int, stop: int) -> None:
        for _, ends in branch.entries_to_ranges_or_baskets(start, stop):
            if isinstance(ends, tuple):
                check_record(self._storage, int(ends[0]), int(ends[1] - ends[0]))

    def _edges(self, branch: Any) -> Array:
        if id(branch) not in self._known_edges:
            self._known_edges[id(branch)] = np.array(branch.entry_offsets, np.int64)
        return self._known_edges[id(branch)]

    @functools.cached_property
    def _known_edges(self) -> dict[int, Array]:
        return {}

    def _blocks(self, branch: Any) -> Blocks:
        branch = branch.branch if isinstance(branch, _Leaf) else branch
        edges = np.minimum(self._edges(branch), self.n_entries)
        stored = np.asarray(branch.member("fBasketBytes"), np.float64)[: len(edges) - 1]
        inflation = max(branch.uncompressed_bytes, 1) / max(branch.compressed_bytes, 1)
        return Blocks(edges, np.resize(stored * inflation, len(edges) - 1))
