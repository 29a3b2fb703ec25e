"""Formulas: parse, differentiate, evaluate. A formula is data and is never run as Python."""

from lrx.formula.derivative import differentiate
from lrx.formula.functions import RESERVED
from lrx.formula.graph import ONE, ZERO, Node, apply, constant, evaluate, names, substitute, tabulate, variable, walk
from lrx.formula.parser import number, parse, parse_profile, with_texts, with_values, words

__all__ = [
    "ONE",
    "RESERVED",
    "ZERO",
    "Node",
    "apply",
    "constant",
    "differentiate",
    "evaluate",
    "names",
    "number",
    "parse",
    "parse_profile",
    "substitute",
    "tabulate",
    "variable",
    "walk",
    "with_texts",
    "with_values",
    "words",
]
