import awkward as ak
import numpy as np
import pytest

import zvertex
from zvertex._io.expressions.evaluate import check_functions, evaluate
from zvertex._io.expressions.syntax import parse

nan = np.nan
BRANCHES = {
    "x": ak.Array([[1.0, -2.0, 3.0], [], [4.0]]),
    "q": ak.Array([[1, 4, 5], [], [2]]),
    "pv": ak.Array([10.0, 20.0, 30.0]),
    "links": ak.Array([[2, -1], [0], [0, 7]]),
    "Aux:cov.diag": ak.Array([[[1.0, 9.0], [2.0, 4.0], [3.0]], [], [[5.0, 16.0]]]),
    "odd name#0": ak.Array([1, 2, 3]),
    "big": ak.Array(np.array([2**63 + 1, 2**64 - 1, 3], np.uint64)),
    "id": ak.Array([2**60, 2**60 + 1, 0]),
}


def value(text):
    tree = parse(text)
    check_functions(tree)
    return evaluate(tree, BRANCHES.__getitem__)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x + pv", [[11.0, 8.0, 13.0], [], [34.0]]),
        ("-x**2 / 2", [[-0.5, -2.0, -4.5], [], [-8.0]]),
        ("pv - 4 - 2 * 2**-1", [5.0, 15.0, 25.0]),
        ("pv * 0 + 2**3**2", [512.0] * 3),
        ("q / 2", [[0.5, 2.0, 2.5], [], [1.0]]),
        ("np.hypot(x, 0) + max(x, 0)", [[2.0, 2.0, 6.0], [], [8.0]]),
        ("x > 0 & q < 5", [[True, False, False], [], [True]]),
        ("not x > 0 or q == 5", [[False, True, True], [], [False]]),
        ("!(x > 0) || ~(q != 5)", [[False, True, True], [], [False]]),
        ("0 < x <= 3", [[True, False, True], [], [False]]),
        ("(q & 4) != 0", [[False, True, True], [], [False]]),
        ("id % 2 == 1", [False, True, False]),
        ("big > 0 AND big != 9223372036854775809", [False, True, True]),
        ("big % 10", [9, 5, 3]),
        ("(q >> 2) & 0x1", [[0, 1, 1], [], [0]]),
        ("(TMath::Abs(x) > 1.f) == true", [[False, True, True], [], [True]]),
        ("x[0]", [1.0, nan, 4.0]),
        ("x[:, 2]", [3.0, nan, nan]),
        ("x[-1]", [3.0, nan, 4.0]),
        ("first(x[q > 1])", [-2.0, nan, 4.0]),
        ("x[links[0]]", [3.0, nan, 4.0]),
        ("x[links]", [[3.0, nan], [nan], [4.0, nan]]),
        ("sqrt(Aux:cov.diag[:, :, 1])", [[3.0, 2.0, nan], [], [4.0]]),
        ("Aux:cov.diag[1]", [[2.0, 4.0], [], []]),
        ("where(x > 0, pv, nan)", [[10.0, nan, 10.0], [], [30.0]]),
        ("sum(x) + count(x)", [5.0, 0.0, 5.0]),
        ("min(x)", [-2.0, nan, 4.0]),
        ("x[:2]", [[1.0, -2.0], [], [4.0]]),
        ("x[1:]", [[-2.0, 3.0], [], []]),
        ("x[-2:-1]", [[-2.0], [], []]),
        ("x[:`odd name#0`]", [[1.0], [], [4.0]]),
        ("x[:, :q[1] - 2]", [[1.0, -2.0], [], []]),
        ("x[:-`odd name#0`]", [[], [], []]),
        ("(q[0] & 1) != 0", [True, False, False]),
        ("(q[links[0]] & 4) != 0", [True, False, False]),
        ("count(q) == 0 || first(q) == 2", [False, True, True]),
        ("!first(q)", [False, True, False]),
        ("first(q) != 1", [False, True, True]),
        ("first(q > 1) | pv > 25", [False, False, True]),
        ("q[0] * 2", [2.0, nan, 4.0]),
        ("where(q[1], 1, 0)", [1.0, 0.0, 0.0]),
        ("commonest(min(q, 4))", [4.0, nan, 2.0]),
        ("commonest(x)", [1.0, nan, 4.0]),
        ("inverse(links, x)", [[-1, -1, 0], [], [0]]),
        ("`odd name#0` * 1e1", [10.0, 20.0, 30.0]),
    ],
)
def test_values(text, expected):
    assert repr(value(text).tolist()) == repr(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "expected"),
        ("open(x)", "no function 'open'"),
        ("x.sum()", "expected"),
        ("lambda: 1", "expected an operator"),
        ("[a for a in x]", "expected"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("hypot(x)", "takes 2"),
        ("x ^ 2", r"power as \*\*"),
        ("x = 2", "compare with =="),
        ("x[0:2:1]", "a slice is"),
        ("(x", "found the end"),
        ("", "found the end"),
        ("x + " * 600 + "x", "2000 characters"),
        ("(" * 200 + "x" + ")" * 200, "nested"),
        ("-" * 1000 + "x", "nested"),
        ("x+" * 200 + "x", "nested"),
        ("x" + "[0]" * 200, "nested"),
    ],
    ids=lambda text: text[:25],
)
def test_refused_text(text, message):
    with pytest.raises(zvertex.UsageError, match=message):
        value(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + links", "different lengths"),
        ("q & 4 == 4", "parentheses"),
        ("~q", "write !flag"),
        ("x && q", "real number"),
        ("pv[0]", "not a list"),
        ("x[0.5]", "whole number"),
        ("x[links > 0]", "one value for each"),
    ],
)
def test_refused_meanings(text, message):
    with pytest.raises(zvertex.DataError, match=message):
        value(text)


def test_short_text_cannot_demand_endless_work():
    text = "pv"
    for _ in range(22):
        text = f"(0 <= {text} < 99)"
    assert value(text).tolist() == [True] * 3
    assert value("9**9**9**9**9") == np.inf


@pytest.mark.parametrize("text", ["q[0] & 4", "first(q) && true", "q[1] + 1", "~first(q > 1)"])
def test_a_type_does_not_depend_on_the_entries(text):
    types = {
        str(evaluate(parse(text), lambda name, part=part: BRANCHES[name][part]).type.content)
        for part in (slice(0, 0), slice(0, 1), slice(1, 2), slice(None))
    }
    assert len(types) == 1
