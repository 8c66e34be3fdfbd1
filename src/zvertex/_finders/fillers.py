"""What the methods' fillers share. A filler gives all of a method's columns for one event.

It is `fill(event, numbers, lists)`, for numba to compile, and takes input that has been checked.
`numbers` gets the method's `columns`. `lists` has no rows, or one for each column of all its
`extras` in the order of `run`, with room for a value per track. It returns the number of records.
"""

from collections import namedtuple
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed

from zvertex._arrays.quantities import FOR_FINDERS
from zvertex._kernels.jit import IS_PLAIN, allocating_step, intrinsic
from zvertex._types import Array, Doubles, Offsets


class Event(NamedTuple):
    """`table` has a row for each of `FOR_FINDERS`, of which the first `lengths[row]` values count.

    An absent quantity has no values if it is the tracks', and one NaN if it is the event's.
    """

    offsets: Offsets
    table: Doubles
    lengths: Offsets


Filler = Callable[[Event, Doubles, Doubles], int]
row_of = FOR_FINDERS.index
ROWS: Any = namedtuple("Rows", FOR_FINDERS)(*range(len(FOR_FINDERS)))  # for compiled code


def _as_read_only(_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return impl_ret_borrowed(context, builder, signature.return_type, arguments[0])

    return array.copy(readonly=True)(array), generate


# Python passes read-only arrays, and any other type would compile a kernel once more.
read_only: Callable[[Array], Array] = intrinsic(_as_read_only, lambda array: array)


@allocating_step
def column(event: Event, row: int) -> Doubles:
    return read_only(event.table[row][: event.lengths[row]])


def by_address(kernel: Any) -> Callable[[tuple[Any, ...]], Any]:
    """For compiled code, a function that calls `kernel` with a tuple of arguments.

    A plain call would copy the kernel into its caller and optimise it again. That takes seconds
    in every process, and might round differently. This runs the machine code that `find` runs.
    """
    if IS_PLAIN:
        return lambda arguments: kernel(*arguments)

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

    call: Callable[[tuple[Any, ...]], Any] = extending.intrinsic(typed)
    return call
