"""A tree with its friends, whose entries line up with its own."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import awkward as ak
import numpy as np

from zvertex._base.errors import DataError
from zvertex._io.files.blame import blaming
from zvertex._io.files.blocks import Blocks
from zvertex._io.files.storage import Storage
from zvertex._io.files.trees import Tree, is_event_number, no_such_branch


@dataclass(frozen=True)
class Friend:
    tree: Tree
    names: tuple[str, ...]  # which may stand before its branches
    label: str  # for messages
    storage: Storage

    def blamed(self) -> contextlib.AbstractContextManager[None]:
        return blaming(f"its friend {self.label}", self.storage)

    def in_line_with(self, tree: Tree) -> "Friend":
        """Itself, unless its length, an event number that both have, or an index says otherwise."""
        numbers = [n for n in self.tree.short_names() if is_event_number(n) and n in tree]
        with self.blamed():
            if self.tree.n_entries != tree.n_entries:
                raise DataError(
                    f"it has {self.tree.n_entries:,} entries, but the tracks' tree has "
                    f"{tree.n_entries:,}. A friend needs one for each, in the same order."
                )
        numbers = [n for n in numbers if _is_number(tree, n) and _is_number(self.tree, n)]
        for name in numbers:
            for start, stop in pairwise(tree.cuts([name])):
                ours = tree.read(name, start, stop)
                with self.blamed():
                    differs = ak.fill_none(ours != self.tree.read(name, start, stop), False)
                    if ak.any(differs):
                        raise DataError(
                            f"its {name} differs from that of the tracks' tree in entry "
                            f"{start + int(np.argmax(differs)):,}. Write both in the same order."
                        )
        if self.tree.is_indexed and not numbers:
            with self.blamed():
                raise DataError(
                    "it has an index, so its entries may be in another order, and no event number "
                    "shows otherwise. Write it in the tracks' order, without the index."
                )
        return self


def _is_number(tree: Tree, name: str) -> bool:
    return "int" in (kind := tree.type_name(name)) and not set("[<") & set(kind)


class Befriended(Tree):
    """As in ROOT, a name means the tree's own branch, or else that of the first friend with one.

    `other` gives any further tree by its name, for a branch that is written as `name.branch`.
    """

    def __init__(
        self,
        tree: Tree,
        name: str,
        friends: Sequence[Friend],
        other: Callable[[str], Friend | None] = lambda _: None,
    ) -> None:
        self._tree, self._name, self._friends = tree, name, friends
        self.kind, self.n_entries, self.aliases = tree.kind, tree.n_entries, tree.aliases
        self.is_indexed, self.is_chain = tree.is_indexed, tree.is_chain
        self._others: list[Friend] = []

        @functools.cache
        def checked(prefix: str) -> Friend | None:
            if found := other(prefix):
                self._others.append(found.in_line_with(tree))
            return found

        self._other = checked

    def _find(self, name: str) -> tuple[Friend | None, str]:
        """Where a branch is, and its name there. None is the tree itself, or nowhere."""
        prefix, _, rest = name.partition(".")
        if self._tree.owns(name):
            return None, name
        for friend in self._friends:
            if prefix in friend.names and rest in friend.tree:
                return friend, rest
            if name in friend.tree:
                return friend, name
        if name in self._tree or not rest:
            return None, name
        if prefix == self._name:
            return None, rest
        return (found, rest) if (found := self._other(prefix)) else (None, name)

    def _ask(self, name: str, question: Callable[[Tree, str], Any]) -> Any:
        friend, there = self._find(name)
        if friend is None:
            if self._friends and there not in self._tree:
                raise no_such_branch(name, self)
            return question(self._tree, there)
        with friend.blamed():
            return question(friend.tree, there)

    def __contains__(self, name: str) -> bool:
        try:
            friend, there = self._find(name)
        except DataError:  # reading it says why
            return False
        return there in (friend.tree if friend else self._tree)

    def owns(self, name: str) -> bool:
        return self._tree.owns(name) or self._tree.owns(name.removeprefix(f"{self._name}."))

    def is_spelt(self, name: str) -> bool:
        return self._tree.is_spelt(name) or any(f.tree.is_spelt(name) for f in self._friends)

    def short_names(self) -> list[str]:
        trees = [self._tree, *(friend.tree for friend in self._friends)]
        return list(dict.fromkeys(name for tree in trees for name in tree.short_names()))

    def type_names(self) -> dict[str, str]:
        types = self._tree.type_names()
        for friend in self._friends:
            for name, kind in friend.tree.type_names().items():
                types[f"{friend.names[0]}.{name}" if name in types else name] = kind
        return types

    def type_name(self, name: str) -> str:
        return str(self._ask(name, lambda tree, there: tree.type_name(there)))

    def blocks(self, name: str) -> Blocks:
        found: Blocks = self._ask(name, lambda tree, there: tree.blocks(there))
        return found

    def read(self, name: str, start: int, stop: int) -> Any:
        return self._ask(name, lambda tree, there: tree.read(there, start, stop))

    def release(self) -> None:
        for tree in (self._tree, *(friend.tree for friend in (*self._friends, *self._others))):
            tree.release()
