"""Text to graph, by recursive descent."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import NoReturn

from lrx.errors import InputError, shorten, suggest
from lrx.formula.functions import CONSTANTS, FUNCTIONS, PROFILES, truth
from lrx.formula.graph import Node, apply, constant, variable
from lrx.formula.removable import combined, quotient
from lrx.words import counted

MAX_LENGTH = 20_000
MAX_DEPTH = 50
MAX_TERMS = 50_000

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|[<>=!]=|\S")
# Characters that arrive with a formula pasted from a paper or a word processor.
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "π": "pi", "ξ": "xi"}
)
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "<": lambda a, b: apply("lt", a, b),
    "<=": lambda a, b: apply("le", a, b),
    ">": lambda a, b: apply("lt", b, a),
    ">=": lambda a, b: apply("le", b, a),
    "==": lambda a, b: apply("eq", a, b),
    "!=": lambda a, b: constant(1) - apply("eq", a, b),
}


def plain(text: str) -> str:
    """The formula with typographic signs and superscripts as they are typed."""
    return _SUPERSCRIPT.sub(lambda run: f"^{run[0].translate(_LOWERED)} ", text).translate(_TYPOGRAPHY)


def parse(text: str, variables: Sequence[str] = (), parameters: Mapping[str, float] | None = None) -> Node:
    """The graph of a formula in `variables`, with the values of `parameters` put in."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula is longer than {MAX_LENGTH} characters.", "Shorten it with sum(...).")
    text, values = plain(text), dict(parameters or {})
    tokens = set(_TOKEN.findall(text))
    try:  # the same graph for the same text and numbers, so that what is derived from it can be cached
        return _parse(text, tuple(variables), tuple(item for item in values.items() if item[0] in tokens))
    except InputError:  # again with all the names, for a better suggestion
        return _parse(text, tuple(variables), tuple(values.items()))


@lru_cache(maxsize=256)
def _parse(text: str, variables: tuple[str, ...], values: tuple[tuple[str, float], ...]) -> Node:
    scope = {name: constant(value) for name, value in (CONSTANTS | dict(values)).items()}
    parser = _Parser(text, scope | {name: variable(name) for name in variables})
    node = parser.disjunction()
    if parser.next:
        parser.unexpected()
    return node


def parse_profile(text: str, parameters: Mapping[str, float], others: Sequence[str] = ()) -> Node:
    """A formula in xi and perhaps `others`, or just the name of a function."""
    name = plain(text).strip()
    if name.isidentifier() and name != "xi" and name not in parameters and name not in others:
        if name not in FUNCTIONS:
            raise InputError(f"Unknown profile '{shorten(name)}'.", suggest(name, [*PROFILES, "learn"], "Profiles"))
        text = f"{name}(xi)"
    return parse(text, ("xi", *others), parameters)


def number(text: str, parameters: Mapping[str, float] | None = None) -> float:
    """The value of a constant formula."""
    value: float = parse(text, (), parameters).value
    if not math.isfinite(value):
        raise InputError(f"'{shorten(text)}' is {value}.", "Give a finite number.")
    return value


def words(text: str) -> list[str]:
    """The names in a formula's text, other than those of the functions that it calls."""
    tokens = [*_TOKEN.findall(plain(text)), ""]
    return [token for token, after in itertools.pairwise(tokens) if token.isidentifier() and after != "("]


def with_values(text: str, values: Mapping[str, float]) -> str:
    """The text of a formula with numbers in place of some names."""
    written = {name: repr(float(value)).removesuffix(".0") for name, value in values.items()}
    return with_texts(text, {name: f"({own})" if own.startswith("-") else own for name, own in written.items()})


def with_texts(text: str, replacements: Mapping[str, str]) -> str:
    """The text of a formula with other texts in place of some names. A function or a sum's index stays."""
    text = plain(text)
    tokens = [*_TOKEN.findall(text), "", ""]
    kept = {i for i in range(len(tokens) - 1) if tokens[i + 1] == "("}
    for start in [i for i in kept if tokens[i] == "sum"]:
        index = _end_of_argument(tokens, start + 2) + 1
        kept.update(i for i in range(start, index + 1) if tokens[i] == tokens[index])
    positions = itertools.count()

    def replace(token: re.Match[str]) -> str:
        if next(positions) in kept:
            return token[0]
        return replacements.get(token[0], token[0])

    return _TOKEN.sub(replace, text)


def _end_of_argument(tokens: list[str], position: int) -> int:
    level = 0
    while (token := tokens[position]) and (level or token not in ",)"):
        level += (token == "(") - (token == ")")
        position += 1
    return position


class _Parser:
    def __init__(self, text: str, scope: dict[str, Node]) -> None:
        self.text = text
        self.scope = scope
        matches = list(_TOKEN.finditer(text))
        self.tokens = [match[0] for match in matches] + [""]
        self.starts = [match.start() for match in matches] + [len(text)]
        self.position = 0
        self.depth = 0
        self.terms = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position]

    def take(self, *options: str) -> str:
        token = self.next
        if token not in options:
            return ""
        self.position += 1
        return token

    def fail(self, problem: str, remedy: str) -> NoReturn:
        start = self.starts[self.position]
        where = f"at '{shorten(self.text[start:], 24)}'" if self.next else "at its end"
        raise InputError(f"{problem} in the formula, {where}.", remedy)

    def unexpected(self) -> NoReturn:
        token = self.next
        if not token:
            self.fail("Something is missing", "Complete the formula and close every bracket.")
        if token == "(" or token[-1].isalnum():
            self.fail("An operator is missing", "Write products with *, as in 2*x.")
        remedies = {
            "=": "Compare with ==. An equation goes under `target: {equation: ...}`.",
            ",": "Write decimals with a point. A comma only separates a function's arguments.",
            ".": "Write functions by their plain names, as in sin(x).",
            "!": "Write factorial(k).",
            "%": "Write mod(a, b).",
        }
        self.fail(f"Unexpected {token!r}", remedies.get(token, "Use + - * / ^, comparisons and round brackets."))

    def expect(self, token: str) -> None:
        if not self.take(token):
            self.unexpected()

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"More than {MAX_DEPTH} levels of nesting", "Simplify it.")
        node = rule()
        self.depth -= 1
        return node

    def disjunction(self) -> Node:
        node = self.conjunction()
        while self.take("or", "|"):
            node = apply("max", truth(node), truth(self.conjunction()))
        return node

    def conjunction(self) -> Node:
        node = self.comparison()
        while self.take("and", "&"):
            node = truth(node) * truth(self.comparison())
        return node

    def comparison(self) -> Node:
        if self.take("not"):
            return apply("eq", self.nested(self.comparison), 0.0)
        left = self.terms_added()
        chain = None
        while token := self.take(*_COMPARISONS):
            right = self.terms_added()
            link = _COMPARISONS[token](left, right)
            chain, left = link if chain is None else chain * link, right
        return left if chain is None else chain

    def terms_added(self) -> Node:
        node = self.product()
        while token := self.take("+", "-"):
            node = combined("add" if token == "+" else "sub", node, self.product())
        return node

    def product(self) -> Node:
        node = self.signed()
        while token := self.take("*", "/"):
            factor = self.signed()
            node = apply("mul", node, factor) if token == "*" else quotient(node, factor)
        return node

    def signed(self) -> Node:
        if token := self.take("+", "-"):
            node = self.nested(self.signed)
            return -node if token == "-" else node
        node = self.atom()
        return apply("pow", node, self.nested(self.signed)) if self.take("^", "**") else node

    def atom(self) -> Node:
        self.terms += 1
        if self.terms > MAX_TERMS:
            self.fail(f"More than {MAX_TERMS} terms", "Let the sums end sooner.")
        token = self.next
        if self.take("("):
            node = self.nested(self.disjunction)
            self.expect(")")
            return node
        if re.match(r"\.?[0-9]", token):
            self.position += 1
            return constant(float(token))
        if not token.isidentifier():
            self.unexpected()
        called = self.tokens[self.position + 1] == "("
        if called and (token in FUNCTIONS or token == "sum"):
            self.position += 2
            return self.nested(self.series if token == "sum" else lambda: self.call(token))
        if token in self.scope:
            self.position += 1
            return self.scope[token]
        if called:
            self.fail(f"Unknown function '{shorten(token)}'", suggest(token, sorted([*FUNCTIONS, "sum"])))
        if token in FUNCTIONS:
            self.fail(f"'{token}' has no argument", f"Write {token}(...), or define it under `parameters`.")
        self.fail(f"Unknown name '{shorten(token)}'", suggest(token, self.scope))

    def call(self, name: str) -> Node:
        count, build = FUNCTIONS[name]
        args = [self.disjunction()]
        while self.take(","):
            args.append(self.disjunction())
        if self.next == ")" and (len(args) != count if count else len(args) < 2):
            self.fail(f"{name} got {counted(len(args), 'argument')}", f"Give it {count or 'two or more'}.")
        self.expect(")")
        return build(*args)

    def series(self) -> Node:
        """sum(term, k, first, last): the term's tokens are read once for each k."""
        usage = "Write sum(term, k, first, last), with whole numbers for first and last."
        start, self.position = self.position, _end_of_argument(self.tokens, self.position)
        if not self.take(",") or not (index := self.next).isidentifier():
            self.fail("sum has no index", usage)
        self.position += 1
        limits = []
        for _ in range(2):
            limit = self.disjunction() if self.take(",") else None
            if limit is None or limit.op != "const" or not limit.value.is_integer():
                self.fail("sum has no proper limits", usage)
            limits.append(int(limit.value))
        self.expect(")")
        end, outer, terms = self.position, self.scope, []
        first, last = limits
        for value in range(first, max(first, last) + 1):  # the term of an empty sum is checked too
            self.position, self.scope = start, {**outer, index: constant(value)}
            terms.append(self.disjunction())
            self.expect(",")
        self.position, self.scope = end, outer
        while len(terms) > 1:  # in pairs: less round-off, and a shallow graph
            terms = [reduce(Node.__add__, terms[i : i + 2]) for i in range(0, len(terms), 2)]
        return terms[0] if first <= last else constant(0)
