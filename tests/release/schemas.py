"""Whether one JSON Schema still allows all that another did."""

import math
import re

_LIMITS = {"Length": "string", "Items": "array", "Properties": "object"}
_OPAQUE = (
    *("pattern", "format", "multipleOf", "uniqueItems", "contains", "propertyNames", "patternProperties"),
    *("not", "if", "allOf", "dependentRequired", "dependentSchemas"),
)
"""Constraints that cannot be ordered: one may be dropped, but not added or changed."""
_TYPES = {type(None): "null", bool: "boolean", int: "integer", float: "number", str: "string"}


def resolve(schema, document):
    """A schema with its reference, if it has one, replaced by what that points to."""
    if not isinstance(schema, dict) or "$ref" not in schema:
        return schema
    target = document
    for key in schema["$ref"].split("/")[1:]:
        target = target[key]
    return resolve(target, document) | {key: value for key, value in schema.items() if key != "$ref"}


def references(part, document, found):
    """Add to `found` every reference that can be reached from `part`."""
    if isinstance(part, dict) and isinstance(target := part.get("$ref"), str) and target not in found:
        found.add(target)
        references(resolve(part, document), document, found)
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        references(inner, document, found)
    return found


def _alternatives(schema, document):
    """A schema as a flat union, whose members each have at most one type and one constant."""
    if isinstance(schema, bool):
        return [{}] if schema else []
    if "$ref" in schema:
        return [{"from": schema["$ref"]} | one for one in _alternatives(resolve(schema, document), document)]
    for key, split in (
        ("anyOf", lambda member: member),
        ("oneOf", lambda member: member),
        ("enum", lambda value: {"const": value}),
        ("type", lambda name: {"type": name}),
    ):
        if isinstance(schema.get(key), list):
            rest = {name: value for name, value in schema.items() if name != key}
            members = [one for member in schema[key] for one in _alternatives(split(member), document)]
            return [one for member in members for one in _alternatives(rest | member, document)]
    return [schema | {"type": _TYPES.get(type(schema["const"]))} if "const" in schema else schema]


def _label(schema):
    return repr(schema["const"]) if "const" in schema else schema.get("type", "any value")


def _holds_type(wide, narrow):
    return wide.get("type") in (None, narrow.get("type")) or (
        (wide["type"], narrow.get("type")) == ("number", "integer")
    )


def _edge(schema, closed, opened, sign):
    """One end of a range, as a pair that is greater when it is tighter."""
    edges = [(sign * schema[key], key == opened) for key in (closed, opened, "const") if key in schema]
    value, is_open = max(edges, default=(-math.inf, False))
    if schema.get("type") == "integer" and is_open:
        return math.floor(value) + 1, False
    return value, is_open


def tightened(old, new):
    """The bounds and other constraints on one value that are tighter in `new`."""
    if old.get("type") in ("integer", "number"):
        for closed, opened, sign in (("minimum", "exclusiveMinimum", 1), ("maximum", "exclusiveMaximum", -1)):
            if _edge(new, closed, opened, sign) > _edge(old, closed, opened, sign):
                was, now = (
                    {key: side[key] for key in (closed, opened) if key in side} for side in (old, new)
                )
                yield f"bound tightened from {was or 'none'} to {now}"
    text = old.get("const") if old.get("type") == "string" else None
    for what in (what for what, kind in _LIMITS.items() if old.get("type") == kind):
        for key, sign, loosest in ((f"min{what}", 1, 0), (f"max{what}", -1, math.inf)):
            was = old.get(key, loosest) if text is None else len(text)
            if sign * new.get(key, loosest) > sign * was:
                yield f"{key} tightened from {was} to {new[key]}"
    for key in _OPAQUE:
        matches = key == "pattern" and text is not None and re.search(new.get(key, ""), text)
        if key in new and new[key] != old.get(key) and not matches:
            yield f"{key} is now {new[key]!r}"


class Comparison:
    """Of schemas in two documents. By default they describe what a user sends, which may only widen.

    With `answers`, they describe what a user reads: fields may be added, but none may go, become optional or
    take a new type. Those parts of an answer that are `echoes` of a request widen along with the request.
    """

    def __init__(self, old_document, new_document, answers=False, echoes=frozenset()):
        self._old, self._new, self._answers, self._echoes = old_document, new_document, answers, echoes
        self._under_way = set()

    def breaks(self, old, new, where, echoed=False):
        olds, news = _alternatives(old, self._old), _alternatives(new, self._new)
        for one in olds:
            fitting = [
                other
                for other in news
                if _holds_type(other, one) and ("const" not in other or _label(other) == _label(one))
            ]
            tried = [self._member(one, other, where, echoed) for other in fitting]
            # Of several objects, the successor is the one that differs least.
            yield from min(tried, key=len, default=[f"{where}: {_label(one)} is no longer allowed"])
        if self._answers and not echoed:
            for other in news:
                if not any(_holds_type(one, other) for one in olds):
                    yield f"{where}: may now be {_label(other)}"

    def _member(self, old, new, where, echoed):
        pair = old.get("from"), new.get("from")
        if pair in self._under_way:  # The schema holds itself.
            return []
        if pair[0]:
            self._under_way.add(pair)
        echoed = echoed or old.get("from") in self._echoes
        found = [] if self._answers else [f"{where}: {text}" for text in tightened(old, new)]
        if old.get("type") == "object":
            found += self._fields(old, new, where, echoed)
        if old.get("type") == "array":
            found += self._items(old, new, where, echoed)
        self._under_way.discard(pair)
        return found

    def _items(self, old, new, where, echoed):
        def item(schema, place):
            first = schema.get("prefixItems", ())
            return first[place] if place < len(first) else schema.get("items", True)

        listed = max(len(side.get("prefixItems", ())) for side in (old, new))
        for place in range(min(listed + 1, old.get("maxItems", listed + 1))):
            if "items" in old or "items" in new or place < listed:
                inner = f"{where}[{place if place < listed else ''}]"
                yield from self.breaks(item(old, place), item(new, place), inner, echoed)

    def _fields(self, old, new, where, echoed):
        fields, was, now = new.get("properties", {}), old.get("required", ()), new.get("required", ())
        for name, field in old.get("properties", {}).items():
            if name not in fields:
                yield f"{where}.{name}: removed"
                continue
            yield from self.breaks(field, fields[name], f"{where}.{name}", echoed)
            if self._answers and not echoed and name in was and name not in now:
                yield f"{where}.{name}: may now be absent"
            if not self._answers and name not in was and name not in now:
                yield from self.default(field, fields[name], f"{where}.{name}")
        if not self._answers:
            yield from (f"{where}.{name}: now required" for name in now if name not in was)
        others = [side.get("additionalProperties", True) for side in (old, new)]
        if others[1] is False and others[0] is not False and not self._answers:
            yield f"{where}: other fields are no longer allowed"
        elif any(isinstance(side, dict) for side in others):
            yield from self.breaks(*others, f"{where}.*", echoed)

    def default(self, old, new, where):
        # FastAPI leaves out a default of null.
        was, now = resolve(old, self._old).get("default"), resolve(new, self._new).get("default")
        if was != now:
            yield f"{where}: default changed from {was!r} to {now!r}"
