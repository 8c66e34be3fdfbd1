"""Read lists through uproot, basket by basket, with the entries' offsets put right.

With kGenerateOffsetMap, ROOT stores no offsets for an array that has a counter, and the entries'
sizes in their place for any other. uproot mistakes both.
"""

import queue
from collections.abc import Iterator
from typing import Any

import numpy as np
import uproot

from zvertex._arrays.samples import offsets_of
from zvertex._base.errors import DataError
from zvertex._io.files.storage import damaged
from zvertex._types import Array

_OPTIONS = {"ak_add_doc": False}


def may_lack_offsets(branch: Any, kind: Any) -> bool:
    if type(kind) is uproot.AsJagged:
        return True
    features = branch.member("fIOFeatures", none_if_missing=True)
    return type(kind) is uproot.AsObjects and bool(features and features.member("fIOBits"))


def read_lists(branch: Any, kind: Any, start: int, stop: int) -> Any:
    library, edges = uproot.interpretation.library.Awkward(), branch.entry_offsets
    if start == stop:
        return kind.final_array({}, 0, 0, [0], library, branch, _OPTIONS)
    arrays = {}
    for number, basket in _baskets(branch, start, stop):
        offsets = _offsets(branch, kind, basket, edges[number], edges[number + 1])
        key_length = basket.member("fKeylen")
        arrays[number] = kind.basket_array(
            basket.data, offsets, basket, branch, branch.context, key_length, library, _OPTIONS
        )
    return kind.final_array(arrays, start, stop, edges, library, branch, _OPTIONS)


def _baskets(branch: Any, start: int, stop: int) -> Iterator[tuple[int, Any]]:
    found, file = dict(branch.entries_to_ranges_or_baskets(start, stop)), branch.file
    stored = {number: ends for number, ends in found.items() if isinstance(ends, tuple)}
    chunks = dict(zip(stored, file.source.chunks([*stored.values()], queue.Queue()), strict=True))
    read = uproot.models.TBasket.Model_TBasket.read
    for number, basket in found.items():
        if number in chunks:
            cursor = uproot.source.cursor.Cursor(chunks[number].start)
            basket = read(chunks[number], cursor, {"basket_num": number}, file, file, branch)
        yield number, basket


def _offsets(branch: Any, kind: Any, basket: Any, start: int, stop: int) -> Array:
    offsets, size = basket.byte_offsets, len(basket.data)
    if basket.num_entries < stop - start:
        raise damaged("a basket does not hold what its branch says")
    is_jagged = type(kind) is uproot.AsJagged
    step = _bytes_per_item(kind.content) if is_jagged else 1
    if offsets is None and branch.count_branch is not None:
        counts = branch.count_branch.array(
            entry_start=start, entry_stop=stop, library="np", array_cache=None
        )
        offsets = offsets_of(counts.astype(np.int64) * step)
    elif offsets is not None and offsets[0] == -basket.member("fKeylen"):  # sizes, after a 0
        offsets = np.append(np.cumsum(offsets[:-1] - offsets[0]), size)
    elif offsets is not None and (np.diff(offsets) < 0).any() and not basket.is_embedded:
        raise damaged("a basket's entries overlap")
    if offsets is not None and offsets[0] >= 0 and offsets[-1] == size:
        lengths = np.diff(offsets) - (kind.header_bytes if is_jagged else 0)
        if (lengths >= 0).all() and not (lengths % step).any():
            return np.asarray(offsets, np.int32)
    raise DataError(
        f"the entries of branch {branch.name!r} do not have the sizes that uproot expects of "
        f"{branch.typename}. Write it again as a plain array or a std::vector."
    )


def _bytes_per_item(item: Any) -> int:
    """uproot counts the dimensions of an item in its size, unless it is packed."""
    return int(item.itemsize * np.prod(getattr(item, "to_dims", ()), dtype=int))
