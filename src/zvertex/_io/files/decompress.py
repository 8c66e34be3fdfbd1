"""ROOT's compressed blocks. uproot's choice of libraries is one for the whole process."""

import threading
import zlib

import cramjam
import numpy as np
import xxhash
import zstandard

from zvertex._io.files.storage import damaged
from zvertex._types import Array

try:
    import deflate
except ImportError:  # as in CERN's LCG views
    deflate = None  # type: ignore[assignment]

_HEADER, _CHECKSUM = 9, 8
# What the libraries raise of bytes that are no valid stream, or that fail its checksum.
_BAD_STREAM = (
    zlib.error,
    zstandard.ZstdError,
    cramjam.DecompressionError,
    getattr(deflate, "DeflateError", zlib.error),
)
_this_thread = threading.local()


def inflate(packed: memoryview, size: int) -> Array:
    """The `size` bytes that it holds, which it may also hold as they are."""
    if len(packed) == size:
        return np.frombuffer(packed, np.uint8)
    parts = []
    while len(packed):
        stop = _HEADER + int.from_bytes(packed[3:6], "little")
        if stop > len(packed):
            raise damaged("a compressed block is cut off")
        length = int.from_bytes(packed[6:9], "little")
        try:
            parts.append(_block(bytes(packed[:2]), packed[_HEADER:stop], length))
        except _BAD_STREAM:
            raise damaged("a compressed block does not inflate") from None
        packed = packed[stop:]
    if not parts or sum(map(len, parts)) != size:
        raise damaged("a compressed block has the wrong length")
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _block(kind: bytes, data: memoryview, length: int) -> Array:
    if kind == b"ZL" and deflate is None:
        return np.frombuffer(zlib.decompress(data, bufsize=length), np.uint8)
    if kind == b"ZL":  # libdeflate is half as fast again as zlib
        return np.frombuffer(deflate.zlib_decompress(data, length), np.uint8)
    if kind == b"ZS":
        return np.frombuffer(_unzstd(data, length), np.uint8)
    out = np.empty(length, np.uint8)
    if kind == b"XZ":
        return out[: cramjam.xz.decompress_into(data, out)]
    if kind == b"CS":
        raise NotImplementedError("ROOT's oldest compression")
    if kind != b"L4":
        raise damaged("a compressed block is of no known kind")
    if xxhash.xxh64(data[_CHECKSUM:]).digest() != data[:_CHECKSUM]:
        raise damaged("a compressed block fails its checksum")
    return out[: cramjam.lz4.decompress_block_into(data[_CHECKSUM:], out, length)]


def _unzstd(data: memoryview, length: int) -> bytes:
    """In one call and with a context that is kept, a fifth faster than cramjam's stream."""
    if zstandard.frame_content_size(data) > length:
        raise damaged("a compressed block has the wrong length")
    if not hasattr(_this_thread, "zstd"):
        _this_thread.zstd = zstandard.ZstdDecompressor()
    inflated: bytes = _this_thread.zstd.decompress(data, max_output_size=length)
    return inflated
