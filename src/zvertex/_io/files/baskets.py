"""Read branches of plain numbers, or lists of them, straight from their baskets.

uproot's general reader copies the data several times, and holds Python's lock while it does.
This one takes only what it fully recognises, and returns None for the rest.
"""

from typing import Any

import awkward as ak
import numpy as np
import uproot

from zvertex._arrays.lists import Lists
from zvertex._io.files.decompress import inflate
from zvertex._io.files.records import BASKET_KEY_END, KEY
from zvertex._io.files.storage import Storage
from zvertex._types import Array, Offsets


def read_plain(
    branch: Any, kind: Any, storage: Storage, edges: Array, start: int, stop: int
) -> Any:
    """`kind` is the branch's interpretation, and `edges` are its baskets' first entries."""
    is_list = type(kind) is uproot.AsJagged
    item = kind.content if is_list else kind
    if type(item) is not uproot.AsDtype or item.from_dtype.kind not in "fiub" or stop > edges[-1]:
        return None
    first, last = int(edges.searchsorted(start, "right")) - 1, int(edges.searchsorted(stop))
    if start == stop:
        first = last = 0
    places = branch.member("fBasketSeek")[first:last].tolist()
    lengths = branch.member("fBasketBytes")[first:last].tolist()
    if last > branch.member("fWriteBasket") or not all(places) or not all(lengths):
        return None  # a basket lies inside the tree's own record
    stored = storage.read_many([(at, at + n) for at, n in zip(places, lengths, strict=True)])
    dtype, header = item.from_dtype, kind.header_bytes if is_list else 0
    # Room for all, so that each basket is converted while it is still in the processor's cache.
    inflation = max(branch.uncompressed_bytes, 1) / max(branch.compressed_bytes, 1)
    room = int(min(1.25 * inflation * sum(lengths), branch.uncompressed_bytes)) // dtype.itemsize
    values, filled, counts = np.empty(room, dtype.newbyteorder("=")), 0, [np.zeros(1, np.int64)]
    for basket, record in enumerate(stored, first):
        n_entries = edges[basket + 1] - edges[basket]
        if (unpacked := _unpacked(record, n_entries)) is None:
            return None
        data, starts = unpacked
        if is_list == (starts is None) or (not is_list and len(data) != n_entries * dtype.itemsize):
            return None
        low, high = max(start - edges[basket], 0), min(stop - edges[basket], n_entries)
        if starts is None:
            items = data.view(dtype)[low:high]
        else:
            starts = starts[low : high + 1]
            count, rest = np.divmod(starts[1:] - starts[:-1] - header, dtype.itemsize)
            if starts[0] < 0 or starts[-1] > len(data) or rest.any() or count.min(initial=0) < 0:
                return None
            counts.append(count)
            items = _contents(data, starts, header).view(dtype)
        if filled + len(items) > len(values):
            values = np.append(values[:filled], np.empty(filled + len(items), values.dtype))
        values[filled : filled + len(items)] = items
        filled += len(items)
    values = values[:filled].astype(item.to_dtype, copy=False)
    if not is_list:
        return ak.Array(ak.contents.NumpyArray(values))
    return Lists(np.cumsum(np.concatenate(counts)), values).to_awkward()


def _unpacked(record: bytes, n_entries: int) -> tuple[Array, Offsets | None] | None:
    """A basket's data and, if its entries differ in size, where each starts and the last ends."""
    n_bytes, _, size, _, key_length = KEY.unpack_from(record)
    n_stored, end, _ = BASKET_KEY_END.unpack_from(record, key_length - BASKET_KEY_END.size)
    border = end - key_length
    has_offsets = size - border == 4 * (n_stored + 2)
    if n_bytes != len(record) or n_stored < n_entries or border < 0:
        return None
    if not has_offsets and border != size:
        return None
    raw = inflate(memoryview(record)[key_length:], size)
    if not has_offsets:
        return raw, None
    starts = np.subtract(raw[border + 4 :].view(">i4"), key_length, dtype=np.int64)
    starts[-1] = border
    return None if starts[0] else (raw[:border], starts)


def _contents(data: Array, starts: Offsets, header: int) -> Array:
    if not header:
        return data[starts[0] : starts[-1]]
    from zvertex._kernels.unpack import drop_headers  # late, so that inspect need not load numba

    data, out = data.view(), np.empty(starts[-1] - starts[0] - header * (len(starts) - 1), np.uint8)
    data.setflags(write=False)  # one signature to compile
    drop_headers(data, starts, header, out)
    return out
