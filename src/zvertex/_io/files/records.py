"""Look for evidence of damage in a ROOT file's own records, without uproot.

An exception from a library is no evidence, since the library may be at fault.
"""

import struct
from typing import NamedTuple

import xxhash

from zvertex._io.files.decompress import inflate
from zvertex._io.files.storage import Storage, damaged, truncated
from zvertex._types import Array

KEY = struct.Struct(">ihiIh")  # bytes on disk, version, bytes inflated, date, length of the key
BASKET_KEY_END = struct.Struct(">iiB")  # entries, end of their data from the key's start, a flag
RNTUPLE = "ROOT::RNTuple"
TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", RNTUPLE)
_WIDE_FILE, _WIDE_RECORD = 1_000_000, 1000  # from these versions on, places take 8 bytes
_LONGEST_HEADER, _LONGEST_DIRECTORY = 63, 42


class _Key(NamedTuple):
    n_bytes: int
    size: int
    length: int
    place: int
    kind: str


def _key(data: bytes, at: int = 0) -> tuple[_Key, int]:
    """The key at `at`, and where its class, name and title end."""
    try:
        n_bytes, version, size, _, length = KEY.unpack_from(data, at)
        places = struct.Struct(">hqq" if version > _WIDE_RECORD else ">hii")
        place = places.unpack_from(data, at + KEY.size)[1]
        at, texts = at + KEY.size + places.size, []
        for _ in range(3):
            n, at = data[at], at + 1
            if n == 255:
                n, at = int.from_bytes(data[at : at + 4]), at + 4
            texts.append(data[at : at + n])
            at += n
    except (struct.error, IndexError):
        raise damaged("a record's key is cut off") from None
    if not KEY.size < length <= n_bytes or size < 0 or place < 0:
        raise damaged("a record's key is impossible")
    return _Key(n_bytes, size, length, place, texts[0].decode("latin-1")), at


def _read(storage: Storage, place: int, n_bytes: int) -> bytes:
    if not 0 < place <= place + n_bytes <= storage.size:
        raise damaged("a record lies outside the file")
    return storage.read(place, place + n_bytes)


def check_record(storage: Storage, place: int, n_bytes: int) -> Array:
    """Its contents, if its key and its checksums are sound."""
    record = _read(storage, place, n_bytes)
    key, _ = _key(record)
    if key.n_bytes != n_bytes:
        raise damaged("a record is not where the file says")
    if key.kind == "TBasket":
        n_entries, end, _ = BASKET_KEY_END.unpack_from(record, key.length - BASKET_KEY_END.size)
        if end < key.length or 0 != key.length + key.size - end < 4 * (n_entries + 1):
            raise damaged("a basket does not hold what its key says")
    contents = inflate(memoryview(record)[key.length :], key.size)
    # An RNTuple's anchor has a count and a version, then its members, then their checksum.
    if key.kind == RNTUPLE and xxhash.xxh3_64_digest(contents[6:-8].data) != bytes(contents[-8:]):
        raise damaged("an RNTuple's anchor fails its checksum")
    return contents


def check_file(storage: Storage) -> None:
    """The header, the descriptions of the classes, the folders and the records of the trees."""
    if storage.size < _LONGEST_HEADER:
        raise truncated(storage.size, _LONGEST_HEADER)
    header = storage.read(0, _LONGEST_HEADER)
    is_wide = int.from_bytes(header[4:8]) >= _WIDE_FILE
    begin, end, name_length, info, info_length = struct.unpack_from(
        ">iq16xi5xqi" if is_wide else ">ii12xi5xii", header, 8
    )
    if storage.size < end:
        raise truncated(storage.size, end)
    if info:
        check_record(storage, info, info_length)
    folders = [begin + name_length]
    for folder in folders:
        for key in _keys_in(storage, folder):
            if key.kind in TREE_CLASSES:
                check_record(storage, key.place, key.n_bytes)
            elif key.kind.startswith("TDirectory") and key.place + key.length not in folders:
                folders.append(key.place + key.length)


def _keys_in(storage: Storage, folder: int) -> list[_Key]:
    data = _read(storage, folder, _LONGEST_DIRECTORY)
    is_wide = int.from_bytes(data[:2]) > _WIDE_RECORD
    n_bytes, place = struct.unpack_from(">10xi20xq" if is_wide else ">10xi12xi", data)
    if not place:
        return []
    data = _read(storage, place, n_bytes)
    at, keys = _key(data)[0].length + 4, []
    for _ in range(int.from_bytes(data[at - 4 : at])):
        key, at = _key(data, at)
        keys.append(key)
    return keys
