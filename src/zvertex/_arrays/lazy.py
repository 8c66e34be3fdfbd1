"""Arrays that hold no data yet: awkward's type tracers, and dask-awkward's collections.

Virtual arrays need nothing special. They load when they are used, and only then.
"""

import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from zvertex._base.errors import DataError


def is_tracer(values: Any) -> bool:
    # If nobody has imported a library, this is not one of its arrays.
    is_awkward = isinstance(values, getattr(sys.modules.get("awkward"), "Array", ()))
    return is_awkward and values.layout.backend.name == "typetracer"


def is_collection(values: Any) -> bool:
    return type(values).__module__.startswith("dask_awkward.")


def any_lazy(arrays: Iterable[Any]) -> bool:
    for values in arrays:
        is_plain = values is None or type(values) is np.ndarray
        if not is_plain and (is_tracer(values) or is_collection(values)):
            return True
    return False


def call_lazily(function: Callable[..., Any], arrays: Mapping[str, Any]) -> Any:
    """What `function(**arrays)` will give, as lazy as they are. The first holds the events' lists.

    The function is called again on each partition, so it must be fit for pickling.
    """
    if any(map(is_collection, arrays.values())):
        return _on_partitions(function, arrays)
    return _traced(function, arrays)


def _on_partitions(function: Callable[..., Any], arrays: Mapping[str, Any]) -> Any:
    dak = sys.modules["dask_awkward"]
    lazy = {name: values for name, values in arrays.items() if is_collection(values)}
    fixed = {name: values for name, values in arrays.items() if name not in lazy}
    for name, values in fixed.items():
        if values is not None and not _is_number(values):
            raise DataError(
                f"{next(iter(lazy))} is a dask-awkward array, but {name} is not. Take both from "
                "the same lazy events, or compute them first."
            )
    lists = {name: values for name, values in lazy.items() if isinstance(values, dak.Array)}
    (first_name, first), *others = lists.items() or [("", None)]
    for name, values in others:
        if not dak.compatible_partitions(first, values):
            raise DataError(
                f"{first_name} and {name} are partitioned differently. Take both from the same "
                "lazy events, with the same selection."
            )
    call = partial(_by_name, function, tuple(lazy), fixed)
    # Traced here, since dask-awkward would bury our errors under a warning and try again.
    meta = call(*(values._meta for values in lazy.values()))
    return dak.map_partitions(call, *lazy.values(), meta=meta, label="zvertex")


def _by_name(
    function: Callable[..., Any], names: tuple[str, ...], fixed: Mapping[str, Any], *parts: Any
) -> Any:
    return function(**fixed, **dict(zip(names, parts, strict=True)))


def _is_number(values: Any) -> bool:
    return np.isscalar(values) or getattr(values, "ndim", None) == 0


def _traced(function: Callable[..., Any], arrays: Mapping[str, Any]) -> Any:
    """Run it on no events, which checks all that types can show and gives the result's type."""
    import awkward as ak

    first_name, first = next(iter(arrays.items()))
    if getattr(first, "ndim", None) == 1:
        raise DataError(
            f"{first_name} has one dimension. Lazy input must hold a list for each event."
        )
    result = function(**{name: _without_events(values) for name, values in arrays.items()})
    tracer = ak.Array(ak.Array(result).layout.to_typetracer(forget_length=True))
    length = next(values for values in arrays.values() if is_tracer(values)).layout.length
    return ak.to_packed(tracer[np.zeros(length, np.int64)]) if isinstance(length, int) else tracer


def _without_events(values: Any) -> Any:
    import awkward as ak

    if is_tracer(values):
        return ak.typetracer.length_zero_if_typetracer(values)  # also marks it as needed
    if ak.typetracer.is_unknown_scalar(values):
        return 0.0
    return values if values is None or _is_number(values) else ak.Array(values)[:0]
