"""From the text of an expression to its parsed form for one tree, with the aliases written out."""

from dataclasses import replace

from zvertex._base.errors import DataError, UsageError
from zvertex._io.expressions.evaluate import check_functions
from zvertex._io.expressions.syntax import MAX_DEPTH, Node, parse
from zvertex._io.files.trees import Tree


def expression(text: str, tree: Tree) -> Node:
    """A branch's exact name needs no quoting, however odd it is."""
    if tree.is_spelt(text):
        return Node("branch", text)
    node = parse(text)
    check_functions(node)
    return _Aliases(tree).written_out(node, 0) if tree.aliases else node


def fits(text: str, tree: Tree) -> bool:
    """Whether the tree has every branch that the expression names."""
    try:
        return all(branch in tree for branch in expression(text, tree).branches())
    except DataError:  # an alias that cannot be used
        return False


class _Aliases:
    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        # By node, so that aliases that each use the last one twice stay small.
        self._done: dict[int, tuple[Node, Node]] = {}

    def written_out(self, node: Node, level: int) -> Node:
        if level > 3 * MAX_DEPTH:
            raise DataError("an alias of the tree refers to itself. Name the branches instead.")
        if id(node) not in self._done:
            is_alias = node.kind == "branch" and node.text in self._tree.aliases
            if is_alias and node.text not in self._tree:
                result = self.written_out(self._meaning(node.text), level + 1)
            else:
                parts = tuple(self.written_out(part, level + 1) for part in node.parts)
                result = replace(node, parts=parts)
            self._done[id(node)] = node, result
        return self._done[id(node)][1]

    def _meaning(self, name: str) -> Node:
        try:
            node = parse(self._tree.aliases[name])
            check_functions(node)
        except UsageError as error:
            raise DataError(f"the alias {name!r} cannot be used; write it out. {error}") from None
        return node
