"""A file whose trees know their friends, and whose folders can be read as chains."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from zvertex._base.errors import DataError, suggest
from zvertex._io.files.blame import blaming
from zvertex._io.files.joins.ao2d import Collisions, tables_beside
from zvertex._io.files.joins.chain import Chain, are_numbered, members_of, pattern_of
from zvertex._io.files.joins.friends import Befriended, Friend
from zvertex._io.files.trees import InputFile, RecordedFriend, Tree


class GivenFriend(NamedTuple):
    """What --friend names for one input."""

    file: "JoinedFile | None"  # None for the input itself
    tree: str | None
    alias: str | None


def base_name(tree: str) -> str:
    return tree.rpartition("/")[2].partition(";")[0]


class JoinedFile(InputFile):
    """`open_recorded` opens a file that a tree names as its friend's."""

    def __init__(
        self,
        file: InputFile,
        label: str,
        open_recorded: Callable[[str], "JoinedFile"],
        given: Sequence[GivenFriend] = (),
    ) -> None:
        self._file, self._label, self._given = file, label, given
        self._open_recorded = open_recorded
        self.tree_names, self.storage = file.tree_names, file.storage
        self.identity, self.fingerprint = file.identity, file.fingerprint
        self._known = set(file.tree_names)
        self._trees: dict[str, Tree] = {}
        self._chains: dict[str, Tree] = {}
        self._links: dict[str, Tree] = {}
        self._left_out: dict[str, list[str]] = {}
        self._recorded_files: dict[str, list[str]] = {}

    def why_no_trees(self) -> str:
        return self._file.why_no_trees()

    def text(self, key: str) -> str | None:
        return self._file.text(key)

    def members(self, name: str) -> list[str]:
        """The trees of a chain, or else the one tree."""
        is_pattern = "*" in name and name not in self._known
        return (is_pattern and members_of(name, self.tree_names)) or [name]

    def chained(self, names: Sequence[str]) -> list[str]:
        """With one pattern for like trees that several folders hold under one name."""
        groups: dict[tuple[int, str], list[str]] = {}
        for name in names:
            groups.setdefault((name.count("/"), base_name(name)), []).append(name)
        found = []
        for group in groups.values():
            # An AO2D has thousands of trees, so of numbered folders only the ends are opened.
            sample = [group[0], group[-1]] if are_numbered(group) else group
            kinds = (frozenset(self._file.tree(name).short_names()) for name in sample)
            found += [pattern_of(group)] if len(group) > 1 and len(set(kinds)) == 1 else group
        return found

    def identity_with_friends(self, name: str) -> str:
        recorded = []
        for member in self.members(name):
            self._link(member)
            recorded += self._recorded_files[member]
        given = [friend.file.identity for friend in self._given if friend.file]
        return "\n".join([self.identity, *given, *recorded])

    def checked(self, name: str) -> list[str]:
        """Refuse the given friends unless they fit this tree, and return any warnings about it.

        Not before a tree is chosen, since they need not fit the file's other trees.
        """
        tree = self._without_given(name)
        for given in self._given:
            self._given_friend(given, name).in_line_with(tree)
        return [] if self._given else self._left_out[self.members(name)[0]]

    def tree(self, name: str) -> Tree:
        if name not in self._trees:
            tree = self._without_given(name)
            friends = [self._given_friend(g, name) for g in self._given if self._tree_in(g, name)]
            self._trees[name] = Befriended(tree, base_name(name), friends) if friends else tree
        return self._trees[name]

    def _without_given(self, name: str) -> Tree:
        if (members := self.members(name)) == [name]:
            return self._link(name)
        return self._chains.setdefault(name, Chain(members, self._link))

    def _tree_in(self, given: GivenFriend, of: str) -> str | None:
        """Unless it is named: its file's only tree, or the namesake of the tree."""
        if given.tree or not given.file:
            return given.tree
        with blaming(f"its friend {given.file._label}", given.file.storage):
            if not (names := given.file.chained(given.file.tree_names)):
                raise DataError(given.file.why_no_trees())
        return of if of in (*names, *given.file.tree_names) else None if names[1:] else names[0]

    def _given_friend(self, given: GivenFriend, of: str) -> Friend:
        file, name = given.file or self, self._tree_in(given, of)
        if name is None:
            names = file.chained(file.tree_names)
            raise DataError(
                f"its friend {file._label} has the trees {', '.join(names)}. Choose one, as in "
                f"--friend FILE:{names[0]}."
            )
        if file is self:
            beside = of.rpartition("/")[0] + "/" + name  # also in the folders of a chain
            name = (
                beside
                if "/" in of and members_of(beside, self.tree_names)
                else self._named(name, of) or name
            )
            if self.members(name)[0].strip("/").partition(";")[0] not in self._known:
                hint = suggest(name, self.chained(self.tree_names)) or " Check the path."
                raise DataError(f"--friend {name!r} is neither a file nor one of its trees.{hint}")
        with blaming(f"its friend {file._label}", file.storage):
            return file._friend(file._without_given(name), name, given.alias, self)

    def _friend(self, tree: Tree, name: str, alias: str | None, of: "JoinedFile") -> Friend:
        label = name if self is of else f"{self._label}:{name}"
        return Friend(tree, (alias or base_name(name), base_name(name)), label, self.storage)

    def _link(self, name: str) -> Tree:
        """One tree, with the friends that it records and the file's other trees."""
        if name not in self._links:
            tree = self._file.tree(name)
            self._left_out[name], self._recorded_files[name] = [], []
            friends = list(self._recorded(name, tree))
            if tables := tables_beside(name.strip("/"), self.tree_names):
                tree = Collisions(tables, self._file.tree)
            if friends or len(self.tree_names) > 1:
                other = functools.partial(self._other, name)
                tree = Befriended(tree, base_name(name), friends, other)
            self._links[name] = tree
        return self._links[name]

    def _named(self, wanted: str, beside: str) -> str | None:
        """A tree in the same folder as another, or by its path, or the only one of that name."""
        folder, slash, _ = beside.strip("/").rpartition("/")
        for name in (folder + slash + wanted, wanted):
            if name in self._known:
                return name
        alike = [name for name in self.tree_names if base_name(name) == wanted]
        return alike[0] if len(alike) == 1 else None

    def _other(self, of: str, prefix: str) -> Friend | None:
        name = self._named(prefix, of)
        return self._friend(self._file.tree(name), name, None, self) if name else None

    def _recorded(self, of: str, tree: Tree) -> Iterator[Friend]:
        """With the friends' friends. One that is unfit is left out, as it may not be needed."""
        waiting = [(self, of, tree)]
        seen = {(self.identity, of.strip("/").partition(";")[0])}
        for holder, name, own in waiting:
            try:
                all_recorded = own.recorded_friends()
            except DataError as error:
                self._left_out[of].append(f"{error} If you need them, name them with --friend.")
                continue
            for recorded in all_recorded:
                try:
                    file, found = holder._locate(recorded, name)
                    if (file.identity, found) in seen:
                        continue
                    seen.add((file.identity, found))
                    with blaming(f"its friend {file._label}", file.storage):
                        friend = file._friend(file._file.tree(found), found, recorded.alias, self)
                    yield friend.in_line_with(tree)
                except DataError as error:
                    self._left_out[of].append(
                        f"it is read without {recorded.alias!r}, a friend that it records: "
                        f"{error} If you need its branches, name it with --friend."
                    )
                    continue
                self._recorded_files[of] += [file.identity] * (file is not self)
                waiting.append((file, found, friend.tree))

    def _locate(self, recorded: RecordedFriend, of: str) -> tuple["JoinedFile", str]:
        file = self._open_recorded(recorded.path) if recorded.path else self
        # ROOT looks from the top, though it records no folder for a tree that it was handed.
        wanted = recorded.tree.strip("/").partition(";")[0]
        if not (found := wanted if wanted in file._known else file._named(wanted, of)):
            raise DataError(f"{file._label}: there is no tree {recorded.tree!r}.")
        return file, found
