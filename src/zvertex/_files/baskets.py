"""Read branches of plain numbers, or lists of them, straight from their baskets.

uproot's general reader copies the data several times, and holds Python's lock while it does.
"""

import struct
from typing import Any

import awkward as ak
import numpy as np
import uproot

from zvertex._arrays.lists import Lists
from zvertex._files.inflate import inflate
from zvertex._files.storage import Storage
from zvertex._types import Array, Offsets

_KEY = struct.Struct(">ihiIh")  # bytes on disk, version, bytes inflated, date, length of the key
_KEY_END = struct.Struct(">iiB")  # entries, end of their data from the key's start, a flag


def read_plain(branch: Any, storage: Storage, edges: Array, start: int, stop: int) -> Any:
    """None if the branch is of any other kind."""
    kind = branch.interpretation
    is_list = type(kind) is uproot.AsJagged
    item = kind.content if is_list else kind
    if type(item) is not uproot.AsDtype or item.from_dtype.kind not in "fiub":
        return None
    first, last = int(edges.searchsorted(start, "right")) - 1, int(edges.searchsorted(stop))
    if start == stop:
        first = last = 0
    if last > branch.member("fWriteBasket"):
        return None  # a basket lies inside the tree's own record
    places = branch.member("fBasketSeek")[first:last].tolist()
    lengths = branch.member("fBasketBytes")[first:last].tolist()
    stored = storage.read_many([(at, at + n) for at, n in zip(places, lengths, strict=True)])
    dtype, header = item.from_dtype, kind.header_bytes if is_list else 0
    # Room for all, so that each basket is converted while it is still in the processor's cache.
    inflation = max(branch.uncompressed_bytes, 1) / max(branch.compressed_bytes, 1)
    room = min(int(1.25 * inflation * sum(lengths)), branch.uncompressed_bytes) // dtype.itemsize
    values, filled, counts = np.empty(room, dtype.newbyteorder("=")), 0, [np.zeros(1, np.int64)]
    for basket, record in enumerate(stored, first):
        n_entries = edges[basket + 1] - edges[basket]
        data, starts = _unpacked(record, n_entries)
        if is_list == (starts is None) or (not is_list and len(data) != n_entries * dtype.itemsize):
            return None
        low, high = max(start - edges[basket], 0), min(stop - edges[basket], n_entries)
        if starts is None:
            items = data.view(dtype)[low:high]
        else:
            starts = starts[low : high + 1]
            counts.append(_counts(starts, len(data), header, dtype.itemsize))
            items = _contents(data, starts, header).view(dtype)
        if filled + len(items) > len(values):
            values = np.append(values[:filled], np.empty(filled + len(items), values.dtype))
        values[filled : filled + len(items)] = items
        filled += len(items)
    values = values[:filled]
    if not is_list:
        return ak.Array(ak.contents.NumpyArray(values))
    return Lists(np.cumsum(np.concatenate(counts)), values).to_awkward()


def _unpacked(record: bytes, n_entries: int) -> tuple[Array, Offsets | None]:
    """A basket's data and, if its entries differ in size, where each starts and the last ends."""
    _, _, size, _, key_length = _KEY.unpack_from(record)
    n_stored, end, _ = _KEY_END.unpack_from(record, key_length - _KEY_END.size)
    raw, border = inflate(memoryview(record)[key_length:], size), end - key_length
    if n_stored < n_entries or not 0 <= border <= size:
        raise ValueError("a basket does not hold what its branch says")
    if size - border != 4 * (n_stored + 2):
        return raw[:border], None
    starts = np.subtract(raw[border + 4 :].view(">i4"), key_length, dtype=np.int64)
    starts[-1] = border
    return raw[:border], starts


def _counts(starts: Offsets, size: int, header: int, itemsize: int) -> Offsets:
    counts, rest = np.divmod(starts[1:] - starts[:-1] - header, itemsize)
    if starts[0] < 0 or starts[-1] > size or rest.any() or counts.min(initial=0) < 0:
        raise ValueError("a basket's entries overlap")
    return np.asarray(counts)


def _contents(data: Array, starts: Offsets, header: int) -> Array:
    if not header:
        return data[starts[0] : starts[-1]]
    from zvertex._kernels.unpack import drop_headers  # late, so that inspect need not load numba

    data, out = data.view(), np.empty(starts[-1] - starts[0] - header * (len(starts) - 1), np.uint8)
    data.setflags(write=False)  # one signature to compile
    drop_headers(data, starts, header, out)
    return out
