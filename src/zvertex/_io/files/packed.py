"""Float16_t and Double32_t, whose packing stands in a title such as "z[n]/f[-200,200,20]".

uproot takes it from the first bracket, which for an array is the length.
"""

import math
import re
from typing import Any

import numpy as np
import uproot
from uproot.interpretation.numerical import AsDouble32, AsFloat16

_PACKING = re.compile(r"\[([^][,]*),([^][,]*)(?:,([^][]*))?\]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
# All the multiples that ROOT knows, in the order in which it looks for them.
_TURNS = {"2pi": 2, "2*pi": 2, "twopi": 2, "pi/2": 0.5, "pi/4": 0.25, "pi": 1}
_ALL_BITS, _MOST_MANTISSA_BITS, _FLOAT16_MANTISSA_BITS = 32, 14, 12
_IS_FLOAT16 = {"TLeafF16": True, "TLeafD32": False}
_MEMBER_IS_FLOAT16 = {9: False, 19: True}  # by ROOT's code for the type of a class's member
_FIXED, _COUNTED = 20, 40  # added to that code for arrays


def packed_interpretation(branch: Any) -> Any:
    """As ROOT reads the branch, or None if it is not packed."""
    leaf, *others = branch.member("fLeaves") or [None]
    if leaf is None or others or branch.branches:
        return None
    if leaf.classname == "TLeafElement":
        return _of_member(branch, leaf.member("fType"))
    if leaf.classname not in _IS_FLOAT16:
        return None
    title, length = leaf.member("fTitle"), leaf.member("fLen")
    shape = tuple(map(int, re.findall(r"\[(\d+)\]", title))) or (length,) * (length > 1)
    item = _packed(_IS_FLOAT16[leaf.classname], title, shape)
    return item if leaf.member("fLeafCount") is None else uproot.AsJagged(item)


def _of_member(branch: Any, code: int) -> Any:
    if not 0 < code < _COUNTED + _FIXED or code % _FIXED not in _MEMBER_IS_FLOAT16:
        return None
    is_float16, title = _MEMBER_IS_FLOAT16[code % _FIXED], getattr(branch.streamer, "title", "")
    if code > _COUNTED and branch.member("fType") == 0:  # not within a collection
        return uproot.AsJagged(_packed(is_float16, title, ()), header_bytes=1)
    kind = branch.interpretation
    is_list = type(kind) is uproot.AsJagged
    item = kind.content if is_list else kind
    if type(item) not in (uproot.AsDtype, AsDouble32, AsFloat16):
        return None
    item = _packed(is_float16, title, item.to_dtype.shape)
    return uproot.AsJagged(item, kind.header_bytes) if is_list else item


def _number(text: str) -> float:
    text = text.lower().replace(" ", "")
    for name, multiple in _TURNS.items():
        if name in text:
            return multiple * (-math.pi if "-" in text else math.pi)
    return float(found[0]) if (found := _NUMBER.match(text)) else 0.0


def _packed(is_float16: bool, title: str, shape: tuple[int, ...]) -> Any:
    packing = _PACKING.search(title)
    low, high, bits = map(_number, packing.groups("")) if packing else (0.0, 0.0, 0.0)
    kind = AsFloat16 if is_float16 else AsDouble32
    n_bits = int(bits) if 2 <= bits <= _ALL_BITS else _ALL_BITS
    if low < high:
        return kind(low, high, n_bits, shape)
    # Without a range the mantissa is cut. ROOT keeps its length in place of the lower end.
    if n_bits := n_bits if n_bits <= _MOST_MANTISSA_BITS else int(low):
        return kind(0, 0, n_bits, shape)
    if is_float16:
        return kind(0, 0, _FLOAT16_MANTISSA_BITS, shape)
    return uproot.AsDtype(np.dtype((">f4", shape)), np.dtype(("f8", shape)))
