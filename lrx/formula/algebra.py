"""A formula taken apart: its summands, its factors, and what is left of it where some variables are zero."""

from collections.abc import Collection, Hashable

from lrx.formula.graph import ZERO, Node, apply, walk

_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}


def summands(node: Node) -> list[Node]:
    """The terms of a sum, each with its sign. Anything else is a sum of one term."""
    terms: list[Node] = []
    waiting = [(node, False)]
    while waiting:
        part, negated = waiting.pop()
        if part.op in ("add", "sub"):
            waiting += [(part.args[1], negated != (part.op == "sub")), (part.args[0], negated)]
        elif part.op == "neg":
            waiting.append((part.args[0], not negated))
        else:
            terms.append(-part if negated else part)
    return terms


def factors(node: Node) -> dict[Node, float]:
    """Factors and their constant powers, whose product is the formula up to its sign."""
    powers: dict[Node, float] = {}
    waiting = [(node, 1.0)]
    while waiting:
        part, power = waiting.pop()
        if part.op == "mul" and part.args[0] is part.args[1]:
            waiting.append((part.args[0], 2 * power))
        elif part.op in ("mul", "div"):
            waiting += [(part.args[1], -power if part.op == "div" else power), (part.args[0], power)]
        elif part.op in ("neg", "abs", *_ROOTS):
            waiting.append((part.args[0], power * _ROOTS.get(part.op, 1)))
        elif part.op == "pow" and part.args[1].op == "const":
            waiting.append((part.args[0], power * part.args[1].value))
        else:
            powers[part] = powers.get(part, 0.0) + power
    return {part: power for part, power in powers.items() if power}


def with_factor(product: Node, factor: Node, other: Node) -> Node:
    """The product with `other` in place of one of its `factors`."""
    if product is factor:
        return other
    if factor not in factors(product):
        return product
    return Node(product.op, tuple(with_factor(arg, factor, other) for arg in product.args))


def without(root: Node, zeros: Collection[Hashable]) -> Node:
    """The formula where those variables are zero. What they multiply drops out."""
    new: dict[Node, Node] = {}
    for node in walk(root):
        args = [new[arg] for arg in node.args]
        match node.op:
            case "var":
                new[node] = ZERO if node.value in zeros else node
            case "add":
                new[node] = args[0] + args[1]
            case "sub":
                new[node] = args[0] - args[1]
            case "mul":
                new[node] = args[0] * args[1]
            case "div":
                new[node] = args[0] / args[1]
            case "neg":
                new[node] = -args[0]
            case _:
                new[node] = apply(node.op, *args) if args else node
    return new[root]


def is_polynomial(root: Node) -> bool:
    for node in walk(root):
        if node.op == "pow":
            power = node.args[1]
            if power.op != "const" or power.value < 0 or not power.value.is_integer():
                return False
        elif node.op == "div" and node.args[1].op == "const":
            continue
        elif node.op not in ("const", "var", "add", "sub", "mul", "neg"):
            return False
    return True


def names_outside(roots: Collection[Node], parts: Collection[Node]) -> set[Hashable]:
    """The variables that the formulas use elsewhere than within those parts."""
    reached = set(roots)
    for node in reversed(walk(*roots)):
        if node in reached and node not in parts:
            reached.update(node.args)
    return {node.value for node in reached if node.op == "var"}


def dependencies(*roots: Node) -> dict[Node, frozenset[Hashable]]:
    """For each node, the variables on which it depends."""
    found: dict[Node, frozenset[Hashable]] = {}
    for node in walk(*roots):
        own = frozenset([node.value] if node.op == "var" else [])
        found[node] = own.union(*(found[arg] for arg in node.args))
    return found
