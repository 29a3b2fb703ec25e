"""Units as headers spell them. They label numbers; only times and the places of sensors are ever converted."""

import re

METRES_IN = {"nm": 1e-9, "µm": 1e-6, "μm": 1e-6, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "km": 1e3}
METRES_IN |= {"in": 0.0254, "ft": 0.3048}

_SYMBOL = r"[pnµμumcdhkMG]?(?:s|m|g|N|Pa|K|C|V|A|W|J|Hz|L|mol|bar|rad|eV|Ω)"
_WORD = (
    r"(?i:°\s?[cfk]?|deg(?:rees?)?[ _]?(?:[cfkt]|north|east)?|celsius|kelvin|[a-z]*met(?:er|re)s?|[a-z]*volts?|pascals?"
    r"|[a-z]*seconds?|m?secs?|min(?:utes?)?|hrs?|hours?|days?|weeks?|months?|dy|mo|yr|years?|in|inch(?:es)?|ft|feet|psi|psu"
    r"|rpm|db|ppm|ppb|knots?|mph|counts?|pixels?|px|a\.u\.|percent)|[hd%‰]"
)
_FACTOR = rf"(?:{_WORD}|{_SYMBOL})(?:(?:\^|\*\*)?[-⁻]?[\d¹²³])?"
_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?: ?[/*·. ] ?{_FACTOR}){{0,5}}")
_BRACKETS = re.compile(r"\(([^()]*)\)$|\[([^\[\]]*)\]$")
# Square brackets in a header hold a unit, unless it is an index or an assignment.
_IN_SQUARE_BRACKETS = re.compile(r"(?:1/)?[^\d\s=,-][^=,]{0,15}")
# After an underscore most letters are subscripts, as in T_min and c_m.
_SUFFIX = re.compile(r"(?:t|[Tt]ime)_(s|ms|us|min|h)|(?:[xyz]|[^\W\d]{3,})_(m|mm|cm|km)")
_LONGEST_UNIT = 40


def is_unit(text: str) -> bool:
    return len(text) <= _LONGEST_UNIT and bool(_UNIT.fullmatch(text))


def unit_in_name(name: str) -> str:
    """`s` for `Time (s)`, `t [s]`, `time_s` and `t / s`; nothing for `f(x)`."""
    if brackets := _BRACKETS.search(name.strip()):
        if brackets[2] and _IN_SQUARE_BRACKETS.fullmatch(brackets[2].strip()):
            return brackets[2].strip()
        unit = (brackets[1] or "").strip()
    elif suffix := _SUFFIX.fullmatch(name.strip()):
        unit = suffix[1] or suffix[2]
    else:
        unit = name.partition(" / ")[2].strip()
    return unit if is_unit(unit) else ""
