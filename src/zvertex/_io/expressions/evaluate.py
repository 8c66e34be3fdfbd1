"""Compute a parsed expression over a range of entries. Real arithmetic is float64."""

import math
from collections.abc import Callable
from typing import Any

import awkward as ak
import numpy as np

from zvertex._base.errors import DataError, UsageError, suggest
from zvertex._io.expressions import within_lists
from zvertex._io.expressions.syntax import COMPARISONS, Node
from zvertex._io.expressions.values import as_doubles, cast, depth, filled, kind_of, truth_values


def _on_doubles(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: function(*map(as_doubles, values))


def _bitwise(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        kinds = {kind_of(value) for value in values}
        if kinds == {"b"}:
            return function(*map(truth_values, values))
        if kinds <= {"i", "u"}:  # a missing integer has no bit set
            return function(*(filled(cast(value, np.int64), 0) for value in values))
        raise DataError(
            "& and | join two conditions, or two integers bit by bit. Use && and ||, or add "
            "parentheses, as in (flags & 4) != 0."
        )

    return apply


def _invert(value: Any) -> Any:
    if kind_of(value) != "b":  # every bit flipped, both 0 and 1 would count as true
        raise DataError("~ takes only a condition. For a flag stored as a number, write !flag.")
    return ~truth_values(value)


def _logical(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: function(*map(truth_values, values))


def _exact_if_integers(function: Callable[..., Any], *, signed: bool = False) -> Callable[..., Any]:
    """Event numbers do not fit a float64, and a sum of integers may serve as an index."""

    def apply(*values: Any) -> Any:
        if any(kind_of(value) == "f" for value in values):
            return function(*map(as_doubles, values))
        is_unsigned = all(kind_of(v) != "i" or (depth(v) == 0 and v >= 0) for v in values)
        has_top_bit = any(kind_of(value) == "u" for value in values)
        dtype = np.uint64 if is_unsigned and has_top_bit and not signed else np.int64
        return function(*(cast(value, dtype) for value in values))

    return apply


def _comparison(function: Callable[..., Any]) -> Callable[..., Any]:
    """A missing integer compares as NaN does."""
    exact = _exact_if_integers(function)
    return lambda *values: filled(exact(*values), function is np.not_equal)


def _per_entry(reduce: Callable[..., Any]) -> Callable[[Any], Any]:
    def apply(value: Any) -> Any:
        if depth(value) < 2:
            raise DataError("sum, count, mean, min and max of one argument need a list per entry.")
        return ak.fill_none(reduce(as_doubles(value), axis=-1), np.nan)

    return apply


def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    values = (truth_values(condition), as_doubles(chosen), as_doubles(otherwise))
    if not any(map(depth, values)):
        return values[1] if values[0] else values[2]
    return ak.where(*ak.broadcast_arrays(*values))


_COMPARE = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
# By sign and number of operands.
_OPERATORS: dict[tuple[str, int], Callable[..., Any]] = {
    **{(sign, 2): _comparison(f) for sign, f in zip(COMPARISONS, _COMPARE, strict=True)},
    ("+", 1): lambda value: value,
    ("-", 1): _exact_if_integers(np.negative, signed=True),
    ("+", 2): _exact_if_integers(np.add),
    ("-", 2): _exact_if_integers(np.subtract, signed=True),
    ("%", 2): _exact_if_integers(np.mod),
    ("*", 2): _on_doubles(np.multiply),
    ("/", 2): _on_doubles(np.divide),
    ("**", 2): _on_doubles(np.power),
    ("&", 2): _bitwise(np.bitwise_and),
    ("|", 2): _bitwise(np.bitwise_or),
    ("<<", 2): _bitwise(np.left_shift),
    (">>", 2): _bitwise(np.right_shift),
    ("~", 1): _invert,
    ("&&", 2): _logical(np.logical_and),
    ("||", 2): _logical(np.logical_or),
    ("!", 1): _logical(np.logical_not),
}
_ELEMENTWISE = (
    "abs fabs sqrt exp log log10 log2 sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh "
    "arccosh arctanh floor ceil sign isfinite isnan"
)
_FUNCTIONS: dict[tuple[str, int], Callable[..., Any]] = {
    **{
        (spelling, 1): _on_doubles(getattr(np, name))
        for name in _ELEMENTWISE.split()
        for spelling in (name, name.replace("arc", "a"))
    },
    ("hypot", 2): _on_doubles(np.hypot),
    ("pow", 2): _on_doubles(np.power),
    **dict.fromkeys([("atan2", 2), ("arctan2", 2)], _on_doubles(np.arctan2)),
    **dict.fromkeys([("min", 2), ("minimum", 2)], _on_doubles(np.minimum)),
    **dict.fromkeys([("max", 2), ("maximum", 2)], _on_doubles(np.maximum)),
    **{(name, 1): _per_entry(getattr(ak, name)) for name in ("sum", "count", "mean", "min", "max")},
    ("first", 1): within_lists.first,
    ("commonest", 1): within_lists.commonest,
    ("inverse", 2): within_lists.inverse,
    ("where", 3): _where,
}


def check_functions(tree: Node) -> None:
    for node in tree.walk():
        if node.kind == "call" and (node.text, len(node.parts)) not in _FUNCTIONS:
            if counts := [str(count) for name, count in _FUNCTIONS if name == node.text]:
                raise UsageError(f"{node.text}() takes {' or '.join(counts)} argument(s).")
            hint = suggest(node.text, (name for name, _ in _FUNCTIONS))
            raise UsageError(
                f"Expressions have no function {node.text!r}.{hint or ' The manual lists them.'}"
            )


def evaluate(tree: Node, read: Callable[[str], Any], known: dict[int, Any] | None = None) -> Any:
    """`known` keeps values by node, for the next call with the same `read` and living nodes."""
    # Read first, so that a damaged basket is not taken for a fault in the expression.
    branches = {name: read(name) for name in tree.branches()}
    try:
        with np.errstate(all="ignore"):
            return _value_of(tree, branches, {} if known is None else known)
    except DataError:
        raise
    except (ValueError, IndexError) as error:
        raise DataError(
            "it combines lists of different lengths. Use branches of one collection, or pick one "
            "item with first(x) or x[i]."
        ) from error


def _value_of(node: Node, branches: dict[str, Any], known: dict[int, Any]) -> Any:
    if node.kind == "all":
        return None
    if node.kind == "branch":
        return branches[node.text]
    if node.kind == "number":
        return _number(node.text)
    # A chained comparison shares its middle operand, which must not be computed again and again.
    if id(node) not in known:
        values = [_value_of(part, branches, known) for part in node.parts]
        if node.kind == "index":
            known[id(node)] = within_lists.index(values[0], values[1:])
        elif node.kind == "slice":
            known[id(node)] = slice(*values)
        else:
            table = _FUNCTIONS if node.kind == "call" else _OPERATORS
            known[id(node)] = table[node.text, len(values)](*values)
    return known[id(node)]


def _number(text: str) -> Any:
    if text in ("true", "false"):
        return np.bool_(text == "true")
    if text.isdigit() or text.startswith("0x"):
        whole = int(text, 16 if text.startswith("0x") else 10)
        if whole < 2**64:
            return np.int64(whole) if whole < 2**63 else np.uint64(whole)
    return np.float64(
        math.pi if text == "pi" else text.removesuffix("f") if text != "inf" else text
    )
