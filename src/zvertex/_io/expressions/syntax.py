"""The parser of branch expressions. Their text is never handed to Python."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from zvertex._base.errors import UsageError

MAX_LENGTH = 2000
MAX_DEPTH = 50

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>0x[0-9a-fA-F]{1,16}|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?f?)
    | (?P<name>[^\W\d]\w*(?:(?:\.|::?)[^\W\d]\w*)*)
    | `(?P<quoted>[^`]+)`
    | (?P<sign>\*\*|<<|>>|&&|\|\||[<>=!]=|[-+*/%<>&|~!()\[\],:])
    | (?P<other>\S)
    )""",
    re.VERBOSE,
)
_WORDS = {"and": "&&", "or": "||", "not": "!"}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# & and | bind less tightly than comparisons, so that `a > 1 & b < 2` means what it seems to.
_BINDING = {
    **dict.fromkeys(("||", "|"), 1),
    **dict.fromkeys(("&&", "&"), 2),
    **dict.fromkeys(COMPARISONS, 4),
    **dict.fromkeys(("<<", ">>"), 5),
    **dict.fromkeys("+-", 6),
    **dict.fromkeys("*/%", 7),
    "**": 9,
}
_PREFIX_BINDING = {"!": 3, "~": 8, "-": 8, "+": 8}
_CONSTANTS = ("nan", "inf", "pi", "true", "false")
_LIBRARY = re.compile(r"^(np\.|ak\.|std::|TMath::)")


@dataclass(frozen=True)
class Node:
    """`kind` is number, branch, call, operator, index or, in an index, slice or all (a colon)."""

    kind: str
    text: str
    parts: tuple["Node", ...] = ()
    depth: int = 1

    def walk(self) -> Iterator["Node"]:
        """Each node once, though a chained comparison reaches its middle operand twice."""
        seen, waiting = set(), [self]
        while waiting:
            if id(node := waiting.pop()) not in seen:
                seen.add(id(node))
                yield node
                waiting += reversed(node.parts)

    def branches(self) -> list[str]:
        return list(dict.fromkeys(node.text for node in self.walk() if node.kind == "branch"))


@functools.lru_cache(maxsize=256)
def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise UsageError(f"An expression may have {MAX_LENGTH} characters, not {len(text)}.")
    parser = _Parser(text)
    tree = parser.expression(0)
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens: list[tuple[str, str]] = []
        for match in _TOKEN.finditer(text.rstrip()):
            kind = str(match.lastgroup)
            word = match[kind]
            is_word = kind == "name" and word.lower() in _WORDS
            self._tokens.append(("sign", _WORDS[word.lower()]) if is_word else (kind, word))
        self._tokens.append(("sign", ""))
        self._at = self._nesting = 0

    def _refuse(self, reason: str) -> NoReturn:
        shown = self._text if len(self._text) <= 120 else self._text[:117] + "..."
        raise UsageError(f"Cannot read the expression {shown!r}: {reason}.")

    def _unexpected(self, wanted: str) -> NoReturn:
        word = self._tokens[self._at][1]
        hints = {
            "^": "write a power as **",
            "=": "compare with ==",
            "$": "write sum(x) or count(x) without a $",
            ",": "give the option once for each expression",
            ":": "a slice is x[start:stop], with a space before the colon if both are branches",
        }
        hint = hints.get(word, "put odd branch names in `backquotes`")
        self._refuse(f"expected {wanted} but found {repr(word) if word else 'the end'}; {hint}")

    def _node(self, kind: str, text: str, *parts: Node) -> Node:
        depth = 1 + max((part.depth for part in parts), default=0)
        if depth > MAX_DEPTH:
            self._refuse(f"it is nested over {MAX_DEPTH} deep; simplify it")
        return Node(kind, text, parts, depth)

    def _sign(self) -> str | None:
        kind, word = self._tokens[self._at]
        return word if kind == "sign" else None

    def _take(self, sign: str) -> bool:
        found = self._sign() == sign
        self._at += found and sign != ""
        return found

    def expect(self, sign: str) -> None:
        if not self._take(sign):
            self._unexpected(repr(sign) if sign else "an operator")

    def expression(self, floor: int) -> Node:
        self._nesting += 1
        if self._nesting > MAX_DEPTH:
            self._refuse(f"it is nested over {MAX_DEPTH} deep; simplify it")
        left, compared = self._operand(), None
        while (sign := self._sign()) in _BINDING and sign and _BINDING[sign] > floor:
            self._at += 1
            right = self.expression(_BINDING["*"] if sign == "**" else _BINDING[sign])
            if compared and sign in COMPARISONS:  # 1 < pt < 5
                left = self._node(
                    "operator", "&&", left, self._node("operator", sign, compared, right)
                )
            else:
                left = self._node("operator", sign, left, right)
            compared = right if sign in COMPARISONS else None
        self._nesting -= 1
        return left

    def _operand(self) -> Node:
        kind, word = self._tokens[self._at]
        if kind == "sign" and word in _PREFIX_BINDING:
            self._at += 1
            return self._node("operator", word, self.expression(_PREFIX_BINDING[word]))
        if self._take("("):
            node = self.expression(0)
            self.expect(")")
        elif kind in ("sign", "other"):
            self._unexpected("a number or a branch")
        else:
            self._at += 1
            if kind == "name" and self._take("("):
                node = self._node("call", _LIBRARY.sub("", word).lower(), *self._items(")"))
            elif kind == "number" or (kind == "name" and word in _CONSTANTS):
                node = self._node("number", word)
            else:
                node = self._node("branch", word)
        while self._take("["):
            node = self._node("index", "", node, *self._items("]"))
        return node

    def _items(self, closing: str) -> list[Node]:
        items = []
        while True:
            items.append(self._index() if closing == "]" else self.expression(0))
            if not self._take(","):
                self.expect(closing)
                return items

    def _index(self) -> Node:
        start = None if self._sign() == ":" else self.expression(0)
        if start and self._sign() != ":":
            return start
        self.expect(":")
        stop = None if self._sign() in ("]", ",") else self.expression(0)
        if not start and not stop:
            return Node("all", ":")
        return self._node("slice", ":", start or Node("number", "0"), stop or Node("number", "inf"))
