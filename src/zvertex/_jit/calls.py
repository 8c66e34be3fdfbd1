"""Calls between compiled code, kernels and Python that plain numba does not offer."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import extending, types

from zvertex._jit.decorators import IS_PLAIN, allocating_step, intrinsic
from zvertex._jit.fallback import IS_CHECKED, if_numba_allows, require
from zvertex._types import Array

_Call = Callable[[tuple[Any, ...]], Any]

# Without the GIL, checks give NaN instead of raising. That may be a `prange`, where numba drops an
# exception and with it the thread's remaining events, even on the calling thread. Each check
# raises its own constant message, because numba 0.61 mixes up those that are passed in.
can_raise: Any = (
    (lambda: True) if IS_PLAIN else types.ExternalFunction("PyGILState_Check", types.intc())
)


def _read_only() -> Callable[[Array], Array]:
    with if_numba_allows():
        from numba.core.imputils import impl_ret_borrowed

        inspect.signature(impl_ret_borrowed).bind("context", "builder", "type", "value")

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return impl_ret_borrowed(context, builder, signature.return_type, arguments[0])

        return intrinsic(
            lambda _context, array: (array.copy(readonly=True)(array), generate),
            lambda array: array,
        )
    return allocating_step(lambda array: array)


# Python passes read-only arrays, and any other type would compile a kernel once more.
read_only = _read_only()


def by_address(kernel: Any) -> _Call:
    """For compiled code, a function that calls `kernel` with a tuple of arguments.

    A plain call would copy the kernel into its caller and optimise it again. That takes seconds
    in every process, and might round differently. This runs the machine code that `find` runs.
    """
    if not IS_PLAIN and _can_call_by_address():
        return _by_address(kernel)
    return allocating_step(lambda arguments: kernel(*arguments))


@functools.cache
def _can_call_by_address() -> bool:
    with if_numba_allows():
        from numba.core import cgutils

        require(cgutils, "unpack_tuple", "if_unlikely")
        if not IS_CHECKED:  # only a trial shows whether the calling convention is still the same
            call = _by_address(numba.njit(lambda values, index: values[index]))
            if numba.njit(lambda values: call((values, 1)))(np.array([2.0, 3.0])) != 3:
                raise RuntimeError("a call by address gave a wrong value")
        return True
    return False


def _by_address(kernel: Any) -> _Call:
    from numba.core import cgutils

    def typed(_context: Any, arguments: Any) -> Any:
        wanted = tuple(types.unliteral(kind) for kind in arguments)
        kernel.compile(wanted)
        compiled = kernel.overloads[wanted]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        gives = compiled.signature.return_type

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            calls = context.call_conv
            pointer = builder.bitcast(
                context.add_dynamic_addr(builder, address, info=kernel.__name__),
                calls.get_function_type(gives, wanted).as_pointer(),
            )
            unpacked = cgutils.unpack_tuple(builder, values[0])
            status, result = calls.call_function(builder, pointer, gives, wanted, unpacked)
            with cgutils.if_unlikely(builder, status.is_error):
                calls.return_status_propagate(builder, status)
            return result

        return gives(types.Tuple(wanted)), generate

    call: _Call = extending.intrinsic(typed)
    return call


def dispatcher(function: Any, from_pyroot: Callable[[Any], Any], pickled_as: object) -> Any:
    """What `numba.njit` makes, with two changes.

    Once ROOT is imported, arguments from Python pass through `from_pyroot`. And it is pickled as
    `(callable, arguments)`: numba would send the code, which loses the cache of the kernels.
    """
    compiled = numba.njit(function)
    if not IS_PLAIN:
        with if_numba_allows():
            plain: Any = type(compiled)

            class Dispatcher(plain):  # type: ignore[misc]
                def __call__(self, /, *arrays: Any, **named: Any) -> Any:
                    if "ROOT" in sys.modules:
                        arrays = tuple(map(from_pyroot, arrays))
                        named = named and {name: from_pyroot(v) for name, v in named.items()}
                    return plain.__call__(self, *arrays, **named)

            compiled = Dispatcher(function, targetoptions={"nopython": True})
    compiled.__reduce_ex__ = lambda _protocol: pickled_as
    return compiled


def compile_as(function: Any, twin: Any) -> None:
    """Make numba take a Python function for its compiled twin.

    `overload` alone comes too late when a user's loop holds the first mention of `zvertex.fsmw`:
    its module then loads in mid-compilation, after numba has read its registry.
    """
    if IS_PLAIN:
        return
    with if_numba_allows():
        function._numba_type_ = numba.typeof(twin)
        numba.typeof(function)  # raises unless numba heeds that
        return
    extending.overload(function, strict=False)(lambda *_arguments, **_named: twin.py_func)
