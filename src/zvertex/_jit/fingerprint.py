"""A digest of all the code and constants that a kernel reaches.

It is taken from the objects in memory, which are what numba compiles. The files may have been
upgraded since they were imported, even between the imports of two modules.
"""

import functools
import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

_PACKAGE = __name__.partition(".")[0]


def fingerprint(*roots: object) -> str:
    return hashlib.sha256("\0".join(_words(roots, {})).encode()).hexdigest()


def _is_ours(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] == _PACKAGE


def _words(thing: Any, seen: dict[int, int]) -> Iterator[str]:
    """What a thing is, and then what it is made of. `seen` numbers the functions and classes."""
    if isinstance(thing, FunctionType | type):
        if id(thing) in seen:
            yield f"again {seen[id(thing)]}"
            return
        seen[id(thing)] = len(seen)
    label, parts = _dissect(thing)
    yield f"{label} of {len(parts)}"
    for part in parts:
        yield from _words(part, seen)


def _dissect(thing: Any) -> tuple[str, list[Any]]:
    match thing:
        case str() | int() | float() | None:
            return repr(thing), []
        case tuple() | list():
            return repr(getattr(thing, "_fields", "sequence")), list(thing)
        case set() | frozenset():
            return "set", sorted(thing, key=repr)
        case dict():
            return "dict", list(thing.items())
        case np.ndarray():
            return f"{thing.dtype}{thing.shape}{thing.tobytes().hex()}", []
        case Dispatcher():
            return "compiled", [thing.py_func, sorted(thing.targetoptions.items())]
        case _Intrinsic():
            return "intrinsic", [thing._defn]
        case types.BaseTuple():  # its name lacks the order of its fields
            return str(thing), [getattr(thing, "instance_class", None), *thing.types]
        case functools.partial():
            return "partial", [thing.func, thing.args, thing.keywords]
        case CodeType():
            names = (thing.co_names, thing.co_varnames, thing.co_freevars)
            return thing.co_code.hex(), [repr(names), *thing.co_consts]
        case ModuleType():
            return thing.__name__, []
        case FunctionType() | type():
            name = f"{thing.__module__}.{thing.__qualname__}"
            if not _is_ours(thing.__module__):
                return name, []
            return name, _class_parts(thing) if isinstance(thing, type) else _function_parts(thing)
        case property():
            return "property", [thing.fget]
    if hasattr(thing, "__wrapped__"):
        return "wrapper", [thing.__wrapped__]
    # An address in this text would only cost a compilation, and a test looks out for that.
    return repr(thing), []


def _class_parts(cls: type) -> list[Any]:
    members = vars(cls).items()
    methods = [item for item in members if isinstance(item[1], FunctionType | property)]
    return [getattr(cls, "_fields", ()), getattr(cls, "_field_defaults", {}), *methods]


def _function_parts(function: FunctionType) -> list[Any]:
    names = list(dict.fromkeys(_names(function.__code__)))
    used = [cell.cell_contents for cell in function.__closure__ or ()]
    used += [function.__globals__[name] for name in names if name in function.__globals__]
    for value in used:  # grows by what may be looked up in our modules, as in `scans.choose`
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            found = (vars(value)[name] for name in names if name in vars(value))
            used += [member for member in found if not any(member is other for other in used)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *used]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
