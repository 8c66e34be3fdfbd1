"""From users' lists, numpy arrays and awkward arrays to flat columns with offsets, and back."""

import sys
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from zvertex._arrays.cpp import viewed
from zvertex._arrays.lazy import any_lazy
from zvertex._base.errors import DataError
from zvertex._types import Array, Offsets

Form = Literal["single", "rows", "jagged"]
_FLOATS = frozenset(map(np.dtype, (np.float32, np.float64)))


@dataclass(frozen=True)
class Samples:
    """Sample i of every column is `column[offsets[i]:offsets[i + 1]]`, and `offsets[0]` is 0.

    Columns are as `as_floats` leaves them, with NaN for a missing value. A missing sample is empty.
    """

    offsets: Offsets
    columns: tuple[Array, ...]
    form: Form

    def wrap(self, values: Array) -> Any:
        """One value per sample, in the kind of container that the samples came in."""
        if self.form == "single":
            return float(values[0])
        if self.form == "rows":
            return values
        import awkward as ak

        return ak.Array(values)


def is_plain(values: Any) -> bool:
    """Whether it is one sample that a kernel can take as it is."""
    if type(values) is not np.ndarray or values.ndim != 1 or values.dtype not in _FLOATS:
        return False
    flags = values.flags
    return flags.c_contiguous and flags.aligned


def as_floats(values: Array, name: str = "values") -> Array:
    """A flat, contiguous, native float32 or float64 view or copy.

    It is read-only: that protects the input, and numba compiles once for both kinds of array.
    """
    if is_plain(values) and not values.flags.writeable:
        return values
    kind = values.dtype.kind
    if kind not in "fiub":
        raise DataError(f"{name} must hold real numbers, not {values.dtype}.")
    if values.itemsize > 8:
        with np.errstate(over="ignore"):  # a long double may be beyond any float64
            values = values.astype(np.float64)
    dtype = np.float32 if kind == "f" and values.itemsize <= 4 else np.float64
    flat = np.ascontiguousarray(values, dtype).reshape(-1)
    if not flat.flags.aligned:
        flat = flat.copy()
    flat.setflags(write=False)
    return flat


def offsets_of(counts: Array) -> Offsets:
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def as_samples(**arrays: Any) -> Samples:
    """Flatten arrays of one shape; the keywords name them in error messages."""
    parts = {name: _flatten(values, name) for name, values in arrays.items()}
    (first_name, first), *others = parts.items()
    if not others:
        return Samples(first.offsets, (first.values,), first.form)
    for name, part in others:
        if (part.form == "single") != (first.form == "single"):
            raise DataError(f"{first_name} and {name} must both be one sample, or both many.")
        if len(part.offsets) != len(first.offsets):
            raise DataError(
                f"{first_name} has {len(first.offsets) - 1} events but {name} has "
                f"{len(part.offsets) - 1}. Apply the same event selection to both."
            )
    masks = [part.missing for part in parts.values() if part.missing is not None]
    if masks:
        parts = {name: part.emptied(np.any(masks, axis=0)) for name, part in parts.items()}
        (_, first), *others = parts.items()
    for name, part in others:
        if part.offsets.tobytes() != first.offsets.tobytes():
            at = int(np.argmax(part.offsets != first.offsets)) - 1
            raise DataError(
                f"{first_name} and {name} have different lengths"
                + ("" if first.form == "single" else f" in event {at}")
                + f": {np.diff(first.offsets)[at]} and {np.diff(part.offsets)[at]}. "
                "Take both from the same tracks, with the same selection."
            )
    return Samples(first.offsets, tuple(part.values for part in parts.values()), first.form)


@dataclass(slots=True)
class _Flat:
    offsets: Offsets
    values: Array
    form: Form
    missing: Array | None = None

    def emptied(self, events: Array) -> "_Flat":
        counts = np.diff(self.offsets)
        values = as_floats(self.values[np.repeat(~events, counts)])
        return _Flat(offsets_of(np.where(events, 0, counts)), values, self.form)


def _flatten(values: Any, name: str) -> _Flat:
    values = viewed(values)
    if type(values) is not np.ndarray:
        if any_lazy([values]):
            raise DataError(
                f"{name} is a lazy array, which only find, find_all, the weighted modes and "
                "pt_weights take. Compute it first."
            )
        # If nobody has imported awkward, this is not one of its arrays.
        if isinstance(values, getattr(sys.modules.get("awkward"), "Array", ())):
            return _flatten_awkward(values, name)
        if isinstance(values, np.ma.MaskedArray):
            numbers = as_floats(values.data, name).reshape(values.shape)
            values = np.where(np.ma.getmaskarray(values), np.nan, numbers)
        elif isinstance(values, list | tuple) and any(
            isinstance(v, np.ma.MaskedArray) for v in values
        ):
            return _flatten_awkward(
                _nested([np.ma.asarray(v).tolist() for v in values], name), name
            )
        else:
            try:
                values = np.asarray(values)
            except ValueError:
                return _flatten_awkward(_nested(values, name), name)
    if values.ndim not in (1, 2):
        raise _wrong_depth(name, values.ndim)
    if values.dtype == object:
        return _flatten_awkward(_nested(values.tolist(), name), name)
    if values.ndim == 1:
        return _Flat(np.array([0, len(values)], np.int64), as_floats(values, name), "single")
    offsets = np.arange(len(values) + 1, dtype=np.int64) * values.shape[1]
    return _Flat(offsets, as_floats(values, name), "rows")


def _nested(values: Any, name: str) -> Any:
    import awkward as ak

    try:
        return ak.from_iter(values)
    except (TypeError, ValueError, RuntimeError):
        raise DataError(f"{name} must hold real numbers, or lists of them.") from None


def _flatten_awkward(array: Any, name: str) -> _Flat:
    import awkward as ak

    layout = array.layout
    if layout.is_numpy and type(layout.data) is np.ndarray and layout.data.ndim == 1:
        return _flatten(layout.data, name)
    if layout.fields or layout.parameter("__array__") in ("string", "bytestring"):
        raise DataError(f"{name} must hold real numbers, not {array.type}. Pick a numeric field.")
    shallowest, deepest = layout.minmax_depth
    if shallowest != deepest or deepest > 2:
        raise _wrong_depth(name, deepest)
    if deepest == 1:
        if layout.is_union:
            raise _mixed(name, array)
        return _flatten(_numbers(layout), name)
    if isinstance(layout, ak.contents.ListOffsetArray) and layout.content.is_numpy:
        offsets = np.asarray(layout.offsets.data, np.int64)
        values = np.asarray(layout.content.data)[offsets[0] : offsets[-1]]
        return _Flat(offsets - offsets[0], as_floats(values, name), "jagged")
    if "union" in str(array.type):
        raise _mixed(name, array)
    counts = ak.to_numpy(ak.num(array, axis=1))
    values = as_floats(_numbers(ak.flatten(array, axis=1, highlevel=False)), name)
    missing = np.ma.getmaskarray(counts) if np.ma.is_masked(counts) else None
    return _Flat(offsets_of(np.ma.filled(counts, 0)), values, "jagged", missing)


def _numbers(layout: Any) -> Array:
    import awkward as ak

    values = ak.to_numpy(layout)
    if np.ma.is_masked(values) and values.dtype.kind in "fiub":
        return np.where(values.mask, np.nan, values.data)
    return np.asarray(values)


def _wrong_depth(name: str, depth: int) -> DataError:
    return DataError(
        f"{name} has {depth} dimensions. Give one sample (1-D), or one per event (2-D or jagged)."
    )


def _mixed(name: str, array: Any) -> DataError:
    return DataError(f"{name} mixes types: {array.type}. Use ak.values_astype({name}, float).")
