"""numba, as the rest of the package sees it. Every use of its private parts is in this folder."""

from zvertex._jit.calls import by_address, can_raise, compile_as, dispatcher, read_only
from zvertex._jit.decorators import (
    HAS_OWN_CACHE,
    IS_PLAIN,
    allocating_step,
    at,
    inlined_step,
    intrinsic,
    kernel,
    relaxed_step,
    step,
    whole,
)

__all__ = [
    "HAS_OWN_CACHE",
    "IS_PLAIN",
    "allocating_step",
    "at",
    "by_address",
    "can_raise",
    "compile_as",
    "dispatcher",
    "inlined_step",
    "intrinsic",
    "kernel",
    "read_only",
    "relaxed_step",
    "step",
    "whole",
]
