"""A complex number in one cell of text, as numpy, pandas, MATLAB, Octave, Julia, C++ and spreadsheets write it."""

import re

_NUMBER = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf))"
_POINTED = _NUMBER.replace("[.,]", r"\.")
_SUM = re.compile(
    rf"(?:([-+]?{_NUMBER}) *(?=[-+]))?(\+ *-|[-+]?) *(?:({_NUMBER})(?:[ij]|im|\*[ijI])|(?<=[-+ ])[ij]\*?({_NUMBER}))"
)
_BRACKETED = re.compile(rf"\( *([-+]?{_POINTED}) *, *([-+]?{_POINTED}) *\)")
LONGEST = 100
"""Characters."""


def complex_of(cell: str) -> complex | None:
    """The value of (1+2j), 1 - 2i, 2j, 1+j2 or (1,2). None for anything else, a real number too."""
    text = cell.strip(' "').replace("−", "-")
    if len(text) > LONGEST:
        return None
    if match := _BRACKETED.fullmatch(text):
        return complex(float(match[1]), float(match[2]))
    if match := _SUM.fullmatch(text[1:-1].strip() if text[:1] + text[-1:] == "()" else text):
        real, imaginary = (float(part.replace(",", ".")) for part in (match[1] or "0", match[3] or match[4]))
        return complex(real, -imaginary if "-" in match[2] else imaginary)
    return None
