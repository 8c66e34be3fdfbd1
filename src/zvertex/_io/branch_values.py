"""The values of expressions over one range of entries."""

import functools
from typing import Any

import awkward as ak
import numpy as np

from zvertex._base.errors import DataError
from zvertex._io.expressions.evaluate import evaluate
from zvertex._io.expressions.resolve import expression
from zvertex._io.expressions.syntax import Node
from zvertex._io.expressions.values import depth, kind_of, truth_values
from zvertex._io.files.storage import UnreadableError
from zvertex._io.files.trees import Tree


class BranchValues:
    """Each branch is read once."""

    def __init__(self, tree: Tree, start: int, stop: int) -> None:
        self._tree, self._n_entries = tree, stop - start
        self._read = functools.cache(lambda name: tree.read(name, start, stop))

    def of(self, flag: str, text: str) -> Any:
        try:
            return self._of_node(expression(text, self._tree), {})
        except UnreadableError:
            raise
        except DataError as error:
            raise DataError(f"{flag} {text!r}: {error}") from None

    def conditions(self, text: str) -> list[tuple[Node, Any]]:
        """The conditions that a cut joins with "and", each with its value."""
        known: dict[int, Any] = {}
        try:
            whole = expression(text, self._tree)
            self._of_node(whole, known)
            terms = self._terms(whole, known)
            return [(term, truth_values(self._of_node(term, known))) for term in terms]
        except UnreadableError:
            raise
        except DataError as error:
            raise DataError(f"--cut {text!r}: {error}") from None

    def _of_node(self, node: Node, known: dict[int, Any]) -> Any:
        value = evaluate(node, self._read, known)
        return value if depth(value) else ak.Array(np.full(self._n_entries, value))

    def _terms(self, node: Node, known: dict[int, Any]) -> list[Node]:
        is_and = node.kind == "operator" and (
            node.text == "&&" or (node.text == "&" and kind_of(known[id(node)]) == "b")
        )
        return [t for part in node.parts for t in self._terms(part, known)] if is_and else [node]
