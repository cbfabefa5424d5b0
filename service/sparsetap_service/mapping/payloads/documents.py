"""JSON as devices write it, and dotted paths through it."""

import re
from typing import Any

import orjson

from .readings import Absent, PayloadError, only

IDENTITIES = (
    "id", "name", "tag", "tagname", "tagName", "key", "n", "sensor", "channel", "metric", "measurement",
    "Id", "ID", "Name", "Tag", "TagName", "NodeId", "DisplayName", "DataSetWriterName",
)  # fmt: skip
"""Members by which gateways tell the elements of a list apart. `identity` knows two more."""
MAX_TAGS = 16
VALUES = ("v", "value", "Value")
UNCERTAIN = 2**30
"""The least of OPC UA's codes that is not good."""
_NOT_FINITE = re.compile(r'("(?:[^"\\]|\\.)*+"?)|[-+]?\b(?:nan|inf|infinity|ovf)\b', re.IGNORECASE)


def parse_json(text: str) -> Any:
    """JSON, with the bare NaN and Infinity that Python, C and Arduino write taken as null."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        cause = error
    if text.startswith(("{", "[")) and _NOT_FINITE.search(text, max(cause.pos - 8, 0), cause.pos + 16):
        try:
            return orjson.loads(_NOT_FINITE.sub(lambda found: found[1] or "null", text))
        except orjson.JSONDecodeError as error:
            cause = error
    raise PayloadError(f'the payload is not JSON ({cause}); is "format" right?')


def identity(element: Any) -> dict[tuple[str, ...], str | int]:
    """What names a list's element, by the keys that lead there."""
    if not isinstance(element, dict):
        return {}
    found: dict[tuple[str, ...], str | int] = {
        (key,): element[key] for key in IDENTITIES if isinstance(element.get(key), str)
    }
    if isinstance(writer := element.get("DataSetWriterId"), int | str):
        found["DataSetWriterId",] = writer
    if isinstance(tags := element.get("tags"), dict) and len(tags) <= MAX_TAGS:
        found |= {("tags", key): tag for key, tag in tags.items() if isinstance(tag, str)}
    return found


def is_marked_bad(holder: Any, member: object) -> bool:
    """Whether the `member` of this object is a value beside a quality that says so, in words or by OPC UA's code."""
    if not (isinstance(holder, dict) and member in VALUES):
        return False
    for flag in map(holder.get, ("q", "quality", "Quality", "Status", "StatusCode")):
        code = flag.get("Code") if isinstance(flag, dict) else flag
        if type(code) is int and code >= UNCERTAIN:
            return True
        if isinstance(code, str) and code.lower().startswith(("bad", "uncertain")):
            return True
    return False


def series_of(elements: list[Any]) -> str:
    named = (
        f"{'.'.join(keys)}={str(name)[:80]}" for each in elements for keys, name in identity(each).items()
    )
    return ",".join(named) if elements else ""


def follow(document: Any, path: str, elements: list[Any] | None = None) -> Any:
    """Follow a dotted path. A key may itself hold dots, and `*` takes a field from every element of a list.

    An element that is null gives null. `elements` collects the lists' elements that an index picks on the way.
    """
    if isinstance(document, dict) and path and path in document:
        return document[path]
    return _follow(document, path.split(".") if path else [], path, elements)


def _follow(document: Any, parts: list[str], path: str, elements: list[Any] | None) -> Any:
    while parts:
        if isinstance(document, dict):
            for taken in range(len(parts), 0, -1):
                if (key := ".".join(parts[:taken])) in document:
                    document, parts = document[key], parts[taken:]
                    break
            else:
                raise Absent(f'"{path}": there is no "{parts[0]}" here, {only(document)}')
        elif isinstance(document, list) and parts[0] == "*":
            return [None if each is None else _follow(each, parts[1:], path, None) for each in document]
        elif isinstance(document, list) and parts[0].isdecimal() and int(parts[0]) < len(document):
            document, parts = document[int(parts[0])], parts[1:]
            if elements is not None:
                elements.append(document)
        else:
            indices = range(len(document) if isinstance(document, list) else 0)
            raise Absent(f'"{path}": there is no "{parts[0]}" here, {only(indices)}')
    return document


def starred(document: Any, path: str) -> list[Any]:
    """The elements that a path's `*` goes through."""
    before, star, _ = f".{path}.".partition(".*.")
    try:
        found = follow(document, before[1:]) if star else []
    except Absent:
        return []
    return found if isinstance(found, list) else []
