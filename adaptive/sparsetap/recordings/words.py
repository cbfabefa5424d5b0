"""One reading as a device or a cell writes it: a number, a number with its unit, a state, or a word for no value."""

import math
import re

STATES = {"on": 1.0, "true": 1.0, "t": 1.0, "off": 0.0, "false": 0.0, "f": 0.0}
_NO_VALUE = re.compile(
    # Databases, languages and home automation.
    r"|n/?a|n\.a\.|\(null\)|null|none|nil|nat|<na>|\\n|undefined|missing|unknown|unavailable|not available|[-–—?*]+"
    # C libraries and Arduino.
    r"|[-+]?(nan(\(\w*\))?|1\.#(qnan|snan|ind|inf)\d*|∞|over)|ovf"
    # Spreadsheets.
    r"|#(n/a|nv|[a-z/0]+[!?]|#+)"
    # OPC's qualities, with their substatus.
    r"|(bad|uncertain)([ :,(\[].*|(not|no|comm|config|device|sensor|out|last|wait|time|sub|eng|node)[a-z ]*)?"
    # Historians and meters.
    r"|(i/o )?timeout|comm fail(ure)?|(calc |scan )?fail(ed|ure)?|scan off|pt created|shutdown|intf shut|configure"
    r"|no (data|sample|result|value)|not connect(ed)?|disconnected|out of serv(ice)?|(arc )?off-?line|invalid( data)?"
    r"|(over|under) ?(range|flow|load)|ol|err(or)?|fault|burnout|unit down|questionable|\[-\d+\] .*"
)
PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2}
PREFIXES |= {"k": 1e3, "M": 1e6, "G": 1e9}
_ATOM = (
    rf"(?:[{''.join(PREFIXES)}]?(?:V(?:A|Ar|ar|DC|AC|pp|rms)?|Ah?|Wh?|Hz|Pa|Nm?|bar[ag]?|mol|rad|[sgmlLKJSFHTBΩΩ])"
    r"|[°º] ?[CFK]?|[℃℉%‰Cht]|%? ?(?:RH|rH)|dB[A-Za-z]{0,2}|pH|(?i:deg(?:rees?)? ?[CFK]?|sec(?:ond)?s?|min(?:ute)?s?"
    r"|hours?|hr|rpm|psi[ag]?|pp[mb]|percent|pct|volts?|amp(?:ere)?s?|watts?|ohms?|celsius|fahrenheit|kelvin|counts?"
    r"|prozent|grad|lit(?:er|re)s?|(?:milli|centi)?met(?:er|re)s?|newtons?|pascals?|hertz|inch(?:es)?"
    r"|lux|lx|[gl]pm|s?cfm|sccm|slp?m|mph|ft|lbf?|gal|mmHg|inHg|torr|atm))(?:\^?-?[23]|[²³])?"
)
_UNIT = re.compile(rf"(?:{_ATOM}|1(?=/))(?:[/·*]{_ATOM}){{0,3}}")
_WITH_UNIT = re.compile(
    r"([-+−]?[.,]?\d[\d.,'’\u00a0\u202f]*(?<!\s)(?:[eE][-+−]?\d+)?)(\s*)([^\d\s.,].{0,23})"
)
_OTHER_UNIT = re.compile(r"(?!(?i:[ap]m|jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)$)[^\W\d_][\w/·^%]*")
_SPELLING = str.maketrans({"−": "-", "\u00a0": "", "\u202f": "", "'": "", "’": "", "d": "e", "D": "e"})
_SPELLING |= str.maketrans({"．": ".", "－": "-", "＋": "+"})
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (".,", ",.")
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+[.,]\d+")


def number_of(text: str) -> float:
    """The reading's value: NaN for a word such as "Bad", and 1 or 0 for a state. A unit is dropped.

    A point is a decimal point. So is a comma, unless it could separate thousands. Raises `ValueError`.
    """
    if (word := word_value(text)) is not None:
        return word
    found = readings(text) or readings(without_unit(text)[0])
    if not found:
        raise ValueError(f'"{text.strip()[:60]}" is not a number')
    if len(set(found.values())) > 1 and "," in text:
        raise ValueError(f'"{text.strip()[:60]}" could be {found["."]:g} or {found[","]:g}')
    return next(iter(found.values()))


def word_value(text: str) -> float | None:
    """What a state or a word for no value stands for. None for any other text."""
    word = text.strip().lower()
    return math.nan if _NO_VALUE.fullmatch(word.replace("_", " ")) else STATES.get(word)


def readings(text: str) -> dict[str, float]:
    """What a bare number means if its decimal mark is "." and if it is ",". Empty if it is no number."""
    text, found = text.strip().translate(_SPELLING), {}
    if _SPACED.fullmatch(text):
        text = text.replace(" ", "")
    for decimal, grouping in (".,", ",."):
        plain = text.replace(grouping, "") if _GROUPED[grouping].fullmatch(text) else text
        # Python reads 2024_01 as a number; nobody's file means that.
        if grouping not in plain and "_" not in plain:
            try:
                found[decimal] = float(plain.replace(",", "."))
            except ValueError:
                continue
    return found


def is_unit(text: str) -> bool:
    """Whether it is a well-known unit, such as mV or m³/h."""
    return bool(_UNIT.fullmatch(text))


def without_unit(text: str) -> tuple[str, str]:
    """The number and the unit after it, or the text and "". A unit that is not well known must follow a space."""
    if match := _WITH_UNIT.fullmatch(text.strip()):
        number, space, unit = match.groups()
        if is_unit(unit) or (space and _OTHER_UNIT.fullmatch(unit) and word_value(unit) is None):
            return number, unit
    return text, ""
