"""RFC 9535 queries, with a bound on their work and an eye for quality flags.

This is the only module that reaches into a compiled query. A query can take time exponential in its length, so each
selector is wrapped in one that counts its steps. And a condition on a quality flag is split from the rest of its
filter: a value of bad quality is a missing sample, whereas one that was not sent may still hold.
"""

import math
import re
import time
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import regex  # type: ignore[import-untyped]
from jsonpath_rfc9535 import JSONPathEnvironment, JSONPathError, JSONPathNode
from jsonpath_rfc9535 import filter_expressions as expressions
from jsonpath_rfc9535.function_extensions import ExpressionType, FilterFunction
from jsonpath_rfc9535.segments import JSONPathRecursiveDescentSegment
from jsonpath_rfc9535.selectors import FilterSelector, IndexSelector, NameSelector

from .documents import is_marked_bad
from .readings import PayloadError

MAX_STEPS = 100_000
"""Nodes that a query may look at in one message."""
BYTES_A_STEP = 1024
"""A filter's query from the root may be compared with as much again, so it counts for the payload's size."""
PATTERN_SECONDS = 0.1
MAX_REPEATS = 1000
"""The product of a pattern's counts, such as {3}. The compiler may write each repeat out."""
QUALITY = re.compile(r"q|qc|qual|quality(_?code)?|status(_?code)?|valid|good", re.IGNORECASE)

VERDICT = re.compile(r"(good|bad|uncertain|ok|(in)?valid|error|fault|true|false).*|0|192|200", re.IGNORECASE)
"""A "status" that is compared with anything else, such as "running", chooses elements and is no quality."""

Location = tuple[str | int, ...]


class Match(NamedTuple):
    value: Any
    location: Location
    good: bool


class Query:
    """Raises `ValueError` if the text is no query, or one whose cost has no bound."""

    def __init__(self, text: str) -> None:
        self.text, self.steps, self.size, self.deadline = text, 0, 0, 0.0
        self.bad: set[Location] = set()
        self.patterns: dict[str, Any] = {}
        environment = JSONPathEnvironment()
        environment.function_extensions["match"] = _Pattern(self, "fullmatch")
        environment.function_extensions["search"] = _Pattern(self, "search")
        try:
            self._query = environment.compile(text)
            segments = self._query.segments
            last = segments[-1] if segments else None
            # A bad value is often left out, so the last name is looked up here.
            self._member: str | None = None
            if last and not _descends(last) and [*map(type, last.selectors)] == [NameSelector]:
                self._member, self._query.segments = _names_in(last.selectors[0])[0], segments[:-1]
            self._meter(self._query, outermost=True)
        except (JSONPathError, RecursionError, OverflowError, regex.error) as error:
            raise ValueError(f"it is not a JSONPath query: {error}") from None

    def find(self, document: Any, size: int) -> list[Match]:
        """`size` is that of the payload, in bytes."""
        self.steps, self.size, self.deadline, self.bad = 0, size, 0.0, set()
        try:
            nodes = list(self._query.finditer(document))
        except (JSONPathError, RecursionError) as error:
            raise PayloadError(f'"{self.text}" fails on this payload: {error}') from None
        found, member = [], self._member
        for node in nodes:
            at, value = node.location, node.value
            good = not (self.bad and any(at[:depth] in self.bad for depth in range(1, len(at) + 1)))
            good = good and not is_marked_bad(value, member)
            if member is None:
                found.append(Match(value, at, good))
            elif isinstance(value, dict) and (member in value or not good):
                found.append(Match(value.get(member), (*at, member), good))
        return found

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > MAX_STEPS:
            raise PayloadError(
                f'"{self.text}" takes over {MAX_STEPS:,} steps on this payload; narrow it, or split the message'
            )

    def _meter(self, query: Any, outermost: bool = False, rooted: bool = False) -> None:
        for segment in query.segments:
            wrapped = []
            for selector in segment.selectors:
                weight, flags = 1, None
                if isinstance(selector, FilterSelector):
                    weight = self._meter_expression(selector.expression)
                    flags = _split_flags(selector) if outermost else None
                scans = _descends(segment) or not isinstance(selector, NameSelector | IndexSelector)
                wrapped.append(_Metered(self, selector, weight * scans, rooted, flags))
            segment.selectors = tuple(wrapped)

    def _meter_expression(self, expression: Any) -> int:
        """Returns the number of its parts."""
        if isinstance(expression, expressions.FilterQuery):
            rooted = isinstance(expression, expressions.RootFilterQuery)
            if rooted and not expression.query.segments:
                raise ValueError("a filter cannot use the whole payload, $, as a value")
            self._meter(expression.query, rooted=rooted)
        elif isinstance(expression, expressions.FunctionExtension) and expression.name in ("match", "search"):
            if not isinstance(pattern := expression.args[1], expressions.StringLiteral):
                raise ValueError(f"the pattern of {expression.name}() must be written in the query")
            self.patterns[pattern.value] = _compile(pattern.value)
        return 1 + sum(map(self._meter_expression, _parts(expression)))


class _Metered:
    def __init__(self, query: Query, selector: Any, weight: int, rooted: bool, flags: Any) -> None:
        self._query, self._selector, self._weight, self._rooted = query, selector, weight, rooted
        self.name, self._flags = getattr(selector, "name", ""), flags

    def resolve(self, node: JSONPathNode) -> Iterable[JSONPathNode]:
        query, value = self._query, node.value
        children = len(value) if self._weight and isinstance(value, dict | list) else 0
        query.spend(1 + children * self._weight + self._rooted * query.size // BYTES_A_STEP)
        found: Iterable[JSONPathNode] = self._selector.resolve(node)
        return found if self._flags is None else self._judged(found)

    def _judged(self, nodes: Iterable[JSONPathNode]) -> Iterator[JSONPathNode]:
        for node in nodes:
            context = expressions.FilterContext(env=self._selector.env, current=node.value, root=node.root)
            if not self._flags.evaluate(context):
                self._query.bad.add(node.location)
            yield node


class _Pattern(FilterFunction):
    """match() or search(), within the time that the query has left for patterns."""

    arg_types = [ExpressionType.VALUE, ExpressionType.VALUE]  # noqa: RUF012
    return_type = ExpressionType.LOGICAL

    def __init__(self, query: Query, method: str) -> None:
        self._query, self._method = query, method

    def __call__(self, text: object, pattern: str) -> bool:
        query, now = self._query, time.thread_time()
        query.deadline = query.deadline or now + PATTERN_SECONDS
        try:
            if now >= query.deadline:
                raise TimeoutError
            test = getattr(query.patterns[pattern], self._method)
            return isinstance(text, str) and bool(test(text, timeout=query.deadline - now))
        except TimeoutError:
            raise PayloadError(
                f'the pattern "{pattern}" takes too long on this payload; simplify it'
            ) from None


def _compile(pattern: str) -> Any:
    counts = (int(high or low or 1) for low, high in re.findall(r"\{(\d*),?(\d*)\}", pattern))
    if "(?" in pattern.replace(r"\(", "") or math.prod(max(count, 1) for count in counts) > MAX_REPEATS:
        raise ValueError(
            f"a pattern must be an I-Regexp (RFC 9485) whose counts multiply to {MAX_REPEATS:,} or less"
        )
    return regex.compile(pattern)


def _descends(segment: Any) -> bool:
    return isinstance(segment, JSONPathRecursiveDescentSegment)


def _parts(expression: Any) -> list[Any]:
    named = (getattr(expression, name, None) for name in ("expression", "left", "right"))
    return [*(part for part in named if part is not None), *getattr(expression, "args", ())]


def _names_in(part: Any) -> list[str]:
    if isinstance(part, NameSelector | _Metered):
        return [part.name]
    if isinstance(part, expressions.FilterQuery):
        inner = [selector for segment in part.query.segments for selector in segment.selectors]
    else:
        inner = _parts(part)
    return [name for each in inner for name in _names_in(each)]


def _conditions(expression: Any) -> list[Any]:
    if isinstance(expression, expressions.LogicalExpression) and expression.operator == "&&":
        return _conditions(expression.left) + _conditions(expression.right)
    return [expression]


def _tests_quality(condition: Any) -> bool:
    names = [name.lower() for name in _names_in(condition) if QUALITY.fullmatch(name)]
    literals = [str(part.value) for part in _parts(condition) if hasattr(part, "value")]
    return bool(names) and (names != ["status"] or all(map(VERDICT.fullmatch, literals)))


def _split_flags(selector: FilterSelector) -> Any:
    """Take the conditions on quality out of a filter, and return them as one of their own."""
    token, conditions = selector.token, _conditions(selector.expression.expression)

    def all_of(parts: list[Any]) -> expressions.FilterExpression:
        whole = reduce(
            lambda left, right: expressions.LogicalExpression(token, left, "&&", right),
            parts or [expressions.BooleanLiteral(token, True)],
        )
        return expressions.FilterExpression(token, whole)

    flagged = [*map(_tests_quality, conditions)]
    if not any(flagged):
        return None
    flags, others = (
        [condition for condition, flag in zip(conditions, flagged, strict=True) if flag is wanted]
        for wanted in (True, False)
    )
    selector.expression = all_of(others)
    return all_of(flags)
