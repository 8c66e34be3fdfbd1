"""What a layout is."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

# By quantity, or "cut", or "own_vertex" for the experiment's answer, which inspect offers as a
# reference. Of several choices, the first whose branches the tree has is used.
Choices = Mapping[str, str | tuple[str, ...]]


@dataclass(frozen=True)
class Variant:
    """A kind of file that only its values give away: `sign` holds for most of its first tracks."""

    sign: str
    instead: Choices = field(default_factory=dict)
    warning: str = ""
    refusal: str = ""  # if `instead` finds no z or pT


@dataclass(frozen=True)
class Layout:
    """`{}` in an expression stands for a collection and its dot. A colon matches a dot."""

    name: str
    trees: tuple[str, ...]  # the usual ones, where a star stands for anything
    choices: Choices
    # Where z and pT have common names, another tree fits only if it also has one of these.
    telling: tuple[str, ...] = ()
    collections: tuple[str, ...] = ()  # the usual ones
    # Captures the name of any other collection from one of its branches.
    other_collections: str = ""
    variants: tuple[Variant, ...] = ()
    length_unit: str = "mm"
    momentum_unit: str = "GeV"
    time_unit: str = "ns"

    def is_usual(self, tree: str) -> bool:
        return any(fnmatchcase(tree, pattern) for pattern in self.trees)

    def options_for(self, name: str, collection: str = "") -> list[str]:
        return spelt_out(self.choices, name, collection)


def spelt_out(choices: Choices, name: str, collection: str) -> list[str]:
    texts = choices.get(name, ())
    return [
        re.sub(r"\{\}([\w.]+)", lambda found: quoted(f"{collection}.{found[1]}"), text)
        for text in ([texts] if isinstance(texts, str) else texts)
    ]


def quoted(branch: str) -> str:
    return branch if re.fullmatch(r"[^\W\d]\w*([.:][^\W\d]\w*)*", branch) else f"`{branch}`"
