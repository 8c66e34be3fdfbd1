"""A Parquet file as one tree, whose branches are its columns of numbers."""

import contextlib
import functools
import hashlib
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

import awkward as ak
import numpy as np
import pyarrow
import pyarrow.compute
import pyarrow.parquet

from zvertex._arrays.samples import offsets_of
from zvertex._base.errors import DataError
from zvertex._base.urls import query_digest
from zvertex._io.files.blocks import Blocks
from zvertex._io.files.storage import Storage, UnreadableError, damaged
from zvertex._io.files.trees import InputFile, StoredTree, Tree
from zvertex._types import Offsets

_TREE, _FOOTER = "events", 8
_NULL = "__HIVE_DEFAULT_PARTITION__"
_EVIDENCE = re.compile("checksum|corrupt|deserializ|decompress|inflate failed", re.IGNORECASE)


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    """pyarrow raises these two for bytes that break the format."""
    try:
        yield
    except (OSError, pyarrow.ArrowInvalid) as error:
        cause = " ".join(str(error).split())[:200].rstrip(".")
        if _EVIDENCE.search(cause):
            raise damaged(f"its bytes break the format ({cause})") from None
        raise UnreadableError(
            f"cannot be read: pyarrow refuses it ({cause}). Write it again."
        ) from None


class _Stream(io.RawIOBase):
    def __init__(self, storage: Storage) -> None:
        self._storage, self._at = storage, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._storage.size)[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        start, end = self._at, self._storage.size
        self._at = end if size < 0 else min(start + size, end)
        return self._storage.read(start, self._at)


class _Column(NamedTuple):
    place: int
    name: str
    typename: str


class _Partition(NamedTuple):
    """A column that a folder's name gives, as in run=7."""

    text: str

    @property
    def value(self) -> Any:
        if re.fullmatch(r"-?[0-9]{1,20}", self.text):
            fits = (t for t in (np.int32, np.int64, np.uint64) if _holds(t, int(self.text)))
            return next(fits, np.float64)(int(self.text))
        if self.text.lower() in ("true", "false"):
            return np.bool_(self.text.lower() == "true")
        with contextlib.suppress(ValueError):
            return np.float64("nan" if self.text == _NULL else self.text)
        return None

    @property
    def typename(self) -> str:
        return "string" if self.value is None else str(self.value.dtype.name)


def _holds(kind: Any, value: int) -> bool:
    return bool(np.iinfo(kind).min <= value <= np.iinfo(kind).max)


def _partitions(path: str) -> dict[str, _Partition]:
    pairs = (folder.partition("=") for folder in re.split(r"[/\\]", path)[:-1])
    return {
        unquote(key): _Partition(unquote(text)) for key, equals, text in pairs if key and equals
    }


class _Opened(NamedTuple):
    file: Any
    num_entries: int
    partitions: dict[str, _Partition]


def _leaves(name: str, kind: Any, lists: str = "") -> Iterator[tuple[str, str]]:
    """The name and type of each stored column, in the file's order."""
    kind = getattr(kind, "storage_type", kind)
    if pyarrow.types.is_map(kind):
        kind = pyarrow.list_(pyarrow.struct([kind.key_field, kind.item_field]))
    if pyarrow.types.is_struct(kind):
        for field in kind:
            yield from _leaves(f"{name}.{field.name}".lstrip("."), field.type, lists)
    elif kind.num_fields:
        yield from _leaves(name, kind.value_type, f"{lists}[]")
    else:
        yield name, f"{kind}{lists}"


def _layout(array: Any, may_be_missing: bool) -> Any:
    array = getattr(array, "storage", array)
    if pyarrow.types.is_struct(array.type):
        return _layout(array.flatten()[0], may_be_missing)
    if array.type.num_fields:
        counts = pyarrow.compute.list_value_length(array).fill_null(0).to_numpy()
        content = _layout(array.flatten(), may_be_missing)
        return ak.contents.ListOffsetArray(ak.index.Index64(offsets_of(counts)), content)
    if pyarrow.types.is_floating(array.type):
        values = array.to_numpy(zero_copy_only=False)  # with NaN for null
        return ak.contents.NumpyArray(values.astype(np.result_type(values, np.float32), copy=False))
    if not pyarrow.types.is_integer(array.type) and not pyarrow.types.is_boolean(array.type):
        raise DataError(f"a column of {array.type} does not hold plain numbers. Use another.")
    zero = pyarrow.scalar(0).cast(array.type)
    values = ak.contents.NumpyArray(array.fill_null(zero).to_numpy(zero_copy_only=False))
    if not may_be_missing:
        return values
    is_valid = array.is_valid().to_numpy(zero_copy_only=False).view(np.int8)
    return ak.contents.ByteMaskedArray(ak.index.Index8(is_valid), values, valid_when=True)


class _Table(StoredTree):
    kind = "Parquet"

    def _walk(self, parent: Any) -> Iterator[tuple[str, str, Any]]:
        leaves = list(_leaves("", pyarrow.struct(list(parent.file.schema_arrow))))
        for place, (name, typename) in enumerate(leaves):
            yield name, name, _Column(place, name, typename)
        stored = dict(leaves)
        yield from ((k, k, value) for k, value in parent.partitions.items() if k not in stored)

    def owns(self, name: str) -> bool:
        return name in self and not isinstance(self._branches.get(name), _Partition)

    @functools.cached_property
    def _groups(self) -> list[Any]:
        metadata = self._tree.file.metadata
        return [metadata.row_group(i) for i in range(metadata.num_row_groups)]

    @functools.cached_property
    def _edges(self) -> Offsets:
        return offsets_of(np.array([group.num_rows for group in self._groups], np.int64))

    def _blocks(self, branch: Any) -> Blocks:
        if isinstance(branch, _Partition):
            return Blocks(self._edges, 8.0 * np.diff(self._edges), are_divisible=True)
        # From the count, since a dictionary makes the stored size much smaller.
        counts = [group.column(branch.place).num_values for group in self._groups]
        return Blocks(self._edges, np.array(counts) * (8.0 if "double" in branch.typename else 4.0))

    def _may_be_missing(self, column: _Column) -> bool:
        """For the whole file, so that all chunks have one type."""
        found = (group.column(column.place).statistics for group in self._groups)
        return (
            "double" not in column.typename
            and "float" not in column.typename
            and any(s is None or not s.has_null_count or s.null_count for s in found)
        )

    def _read(self, branch: Any, start: int, stop: int) -> Any:
        if isinstance(branch, _Partition):
            if branch.value is None:
                raise DataError(f"its folder gives it the text {branch.text!r}, not a number.")
            return ak.Array(np.full(stop - start, branch.value))
        edges = self._edges
        first = int(edges.searchsorted(start, "right")) - 1
        groups = list(range(first, edges.searchsorted(stop) if start < stop else first))
        with _parsing():
            table = self._tree.file.reader.read_row_groups(
                groups, column_indices=[branch.place], use_threads=False
            )
        stored = table.column(0).slice(start - edges[first], stop - start).combine_chunks()
        return ak.Array(_layout(stored, self._may_be_missing(branch)))


class ParquetFile(InputFile):
    def __init__(self, storage: Storage, name: str) -> None:
        """`name` is its path as the user gave it, whose folders may stand for columns."""
        self.storage, size = storage, storage.size
        ending = storage.read(max(size - _FOOTER, 0), size)
        if size < 2 * _FOOTER or ending[4:] != b"PAR1":
            raise DataError("this Parquet file is truncated: its footer is missing. Copy it again.")
        footer = storage.read(max(size - _FOOTER - int.from_bytes(ending[:4], "little"), 0), size)
        # There is no UUID, and tables of one shape may have the same footer.
        query = query_digest(storage.address, with_credentials=not storage.stamp)
        self.fingerprint = f"{hashlib.sha256(footer).hexdigest()[:32]} {size}"
        self.identity = f"{self.fingerprint} {storage.stamp} {query}"
        self.tree_names = [_TREE]
        with _parsing():
            file = pyarrow.parquet.ParquetFile(
                _Stream(storage), pre_buffer=False, page_checksum_verification=True
            )
        self._metadata = file.metadata
        opened = _Opened(file, file.metadata.num_rows, _partitions(name))
        self._table = _Table(opened, storage, self.identity)

    def text(self, key: str) -> str | None:
        value = (self._metadata.metadata or {}).get(key.encode())
        return None if value is None else str(value.decode(errors="replace"))

    def tree(self, name: str) -> Tree:
        """By any name, so that the options for a ROOT file also fit its Parquet copy."""
        return self._table
