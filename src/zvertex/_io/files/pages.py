"""Read an RNTuple's real numbers, or lists of them, straight from the pages that hold a range.

uproot reads whole clusters, and puts the bytes of each number back together in four slow passes.
"""

from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import xxhash
from uproot.const import RNTupleFieldRole

from zvertex._arrays.lists import Lists
from zvertex._arrays.samples import offsets_of
from zvertex._io.files.decompress import inflate
from zvertex._io.files.storage import Range, Storage, damaged
from zvertex._types import Array

# By the format's code for a column: its type, and whether its bytes are split into planes.
_REALS = {0x0C: ("<f4", False), 0x0D: ("<f8", False), 0x18: ("<f4", True), 0x19: ("<f8", True)}
_INDICES = {0x0E: ("<u4", False), 0x0F: ("<u8", False), 0x1A: ("<u4", True), 0x1B: ("<u8", True)}
CHECKSUM = 8  # bytes


def place_of(locator: Any) -> Range:
    return int(locator.offset), int(locator.offset + locator.num_bytes)


def verified(record: memoryview, what: str = "a page") -> memoryview:
    """Without the checksum at its end."""
    contents, checksum = record[:-CHECKSUM], int.from_bytes(record[-CHECKSUM:], "little")
    if xxhash.xxh3_64_intdigest(contents) != checksum:
        raise damaged(f"{what} fails its checksum")
    return contents


class PlainField(NamedTuple):
    values: Any  # uproot's records of the columns
    ends: Any  # of the lists, counted from the start of the cluster; None for one number per entry


def plain_field(ntuple: Any, field_id: int) -> PlainField | None:
    """None if the field is of any other kind."""
    records, chain = ntuple.field_records, [field_id]
    if records[field_id].struct_role == RNTupleFieldRole.COLLECTION:
        chain[:0] = [i for i, r in enumerate(records) if r.parent_field_id == field_id != i][:1]
    while (parent := records[chain[-1]].parent_field_id) != chain[-1]:
        chain.append(parent)
    roles = [records[i].struct_role for i in chain]
    lists = [i for i, role in zip(chain, roles, strict=True) if role == RNTupleFieldRole.COLLECTION]
    n_records = roles.count(RNTupleFieldRole.RECORD)
    is_odd = any(
        records[i].repetition
        or "optional" in records[i].type_name
        or "unique_ptr" in records[i].type_name
        for i in chain
    )
    if (
        is_odd
        or roles[0] != RNTupleFieldRole.LEAF
        or len(lists) > 1
        or len(lists) + n_records + 1 != len(chain)
    ):
        return None
    values = _only_column(ntuple, chain[0], _REALS)
    ends = _only_column(ntuple, lists[0], _INDICES) if lists else None
    return None if values is None or (lists and ends is None) else PlainField(values, ends)


def _only_column(ntuple: Any, field_id: int, kinds: dict[int, Any]) -> Any:
    source = ntuple.field_records[field_id].source_field_id
    owner = field_id if source is None else source
    columns = [column for column in ntuple.column_records if column.field_id == owner]
    is_plain = len(columns) == 1 and columns[0].type in kinds and not columns[0].first_element_index
    is_plain = is_plain and columns[0].nbits == 8 * np.dtype(kinds[columns[0].type][0]).itemsize
    # A column that was added in mid-file is missing from the earlier clusters.
    if is_plain and all(columns[0].idx < len(links) for links in ntuple.page_link_list):
        return columns[0]
    return None


def read_field(ntuple: Any, field: PlainField, storage: Storage, start: int, stop: int) -> Any:
    counts: list[Array] = [np.empty(0, np.int64)]
    spans = []
    for cluster, links in zip(ntuple.cluster_summaries, ntuple.page_link_list, strict=True):
        first = cluster.num_first_entry
        low, high = max(start - first, 0), min(stop - first, cluster.num_entries)
        if low >= high:
            continue
        if field.ends is not None:
            ends = np.zeros(high - low + 1, _INDICES[field.ends.type][0])
            _fill(ends[low == 0 :], field.ends, links, storage, max(low - 1, 0))
            counts.append(np.diff(ends.astype(np.int64)))
            low, high = int(ends[0]), int(ends[-1])
            if counts[-1].min() < 0 or high > sum(
                p.num_elements for p in links[field.values.idx].pages
            ):
                raise damaged("the lists of a cluster overlap")
        spans.append((links, low, high - low))
    values, filled = np.empty(sum(size for *_, size in spans), _REALS[field.values.type][0]), 0
    for links, low, size in spans:
        _fill(values[filled : filled + size], field.values, links, storage, low)
        filled += size
    if field.ends is None:
        return ak.Array(ak.contents.NumpyArray(values))
    return Lists(offsets_of(np.concatenate(counts)), values).to_awkward()


def _fill(out: Array, column: Any, links: Any, storage: Storage, low: int) -> None:
    """With the column's elements in one cluster, from `low` on."""
    wanted, first = [], 0
    for page in links[column.idx].pages:
        if first < low + len(out) and first + page.num_elements > low:
            wanted.append((page, first))
        first += page.num_elements
    if first < low + len(out):
        raise ValueError("a column is shorter than its cluster")
    ends = [p.locator.offset + p.locator.num_bytes + CHECKSUM * p.has_checksum for p, _ in wanted]
    stored = storage.read_many(
        [(p.locator.offset, end) for (p, _), end in zip(wanted, ends, strict=True)]
    )
    for (page, first), record in zip(wanted, stored, strict=True):
        packed = verified(memoryview(record)) if page.has_checksum else memoryview(record)
        raw = inflate(packed, page.num_elements * out.itemsize)
        start, stop = max(low - first, 0), min(low + len(out) - first, page.num_elements)
        _decode(raw, column.type, start, out[first + start - low : first + stop - low])


def _decode(raw: Array, kind: int, start: int, out: Array) -> None:
    dtype, is_split = _REALS.get(kind) or _INDICES[kind]
    if not is_split:
        out[:] = raw.view(dtype)[start : start + len(out)]
    elif kind in _INDICES:  # as differences
        steps = raw.reshape(out.itemsize, -1)[:, : start + len(out)].T.copy().view(dtype)
        out[:] = np.cumsum(steps, dtype=dtype)[start:]
    elif out.itemsize == 4:
        from zvertex._kernels.unpack import join_planes

        raw = raw.view()
        raw.setflags(write=False)  # one signature to compile
        join_planes(raw, start, out.view(np.uint32))
    else:
        planes = raw.reshape(out.itemsize, -1)[:, start : start + len(out)]
        out.view(np.uint8).reshape(-1, out.itemsize)[:] = planes.T
