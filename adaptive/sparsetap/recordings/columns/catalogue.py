"""The signals that a table offers, and finding one by name or number."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from .. import names
from ..options import Column, Options
from ..table import MAX_COLUMNS, Field, RecordingError, Table, bare, folded
from .series import Key, key_columns, list_series, value_columns
from .survey import Survey

MAX_LISTED = 12
"""An error lists this many columns at most, to stay readable."""


@dataclass(frozen=True)
class Signal:
    """A column or, in a long table, the part of one that belongs to a series."""

    column: int
    name: str
    unit: str
    key: Key | None = None
    parts: tuple[str, ...] = ()
    """Any of these, alone or joined by points in their order, names it too."""

    def aliases(self) -> Iterator[str]:
        for count in range(1, min(len(self.parts), 3) + 1):
            for chosen in combinations(self.parts[:8], count):
                yield from {".".join(chosen), ".".join(chosen[::-1])}


def _signal(column: int, field: Field, wanted: Collection[str]) -> Signal:
    """A column that is wanted by the word above its name has that for its name. The word below may be a unit."""
    if field.alias and folded(field.alias) in wanted and folded(field.name) not in wanted:
        return Signal(column, field.alias, field.unit, parts=(field.name,))
    return Signal(column, field.name, field.unit, parts=(field.alias,) * bool(field.alias))


class Catalogue:
    def __init__(self, table: Table, options: Options, asked: Sequence[Column] = ()) -> None:
        """`asked` are the signals that the user has chosen from this table."""
        self.table, self.path, self.survey = table, table.path, Survey(table, options)
        self.notices: list[str] = []
        wanted = {folded(str(each)) for each in asked} or {"u", "y"}
        self.columns = [_signal(at, field, wanted) for at, field in enumerate(table.fields)]
        self.signals, self.keys = self.columns, list[int]()
        # Numbers are names only if all of them can be.
        self._by_number = any(
            str(each).strip().isdecimal() and not self.named(str(each).strip()) for each in asked
        )
        time = options.get("time")
        self.timed = time is not False and (
            str(time).lower() != "none" or time is None or bool(self.named("none"))
        )
        self.time = self.find(time).column if self.timed and time is not None else None
        found = [self.named(str(each)) or self._numbered(str(each)) for each in asked]
        taken = [signal.column for signals in found for signal in signals if not self._names_series(signal)]
        keys = key_columns(self.survey, taken, not all(found)) if self.timed else []
        if keys and (series := list_series(self.survey, keys)):
            self.keys, self.signals = keys, self._series(keys, series)

    @property
    def long(self) -> bool:
        return self.signals[0].key is not None

    def _names_series(self, signal: Signal) -> bool:
        """Whether a column that was asked for by number may rather hold that number as a tag."""
        return (
            bool(names.ID.fullmatch(self.survey.names[signal.column]))
            or self.survey.role(signal.column) == "remark"
        )

    def _series(self, keys: list[int], series: dict[Key, str]) -> list[Signal]:
        values = value_columns(self.survey, keys)
        if not values:
            return self.columns
        if len(series) == 1:  # It is an ordinary table, whose value also answers to the series' name.
            ((key, unit),) = series.items()
            own = self.columns[values[0]]
            only = Signal(
                own.column, key[0] if len(values) == 1 else own.name, unit or own.unit, None, (own.name, *key)
            )
            return [only if signal is own else signal for signal in self.columns]
        if len(series) * len(values) > MAX_COLUMNS:
            raise RecordingError(f"{self.path} has over {MAX_COLUMNS:,} series")
        telling = [at for at in range(len(keys)) if len({key[at] for key in series}) > 1]
        main = len(values) == 1 or names.VALUE.fullmatch(self.survey.names[values[0]])
        signals = []
        for key, unit in series.items():
            for at in values:
                field, name = self.table.fields[at], ".".join(key[place] for place in telling if key[place])
                column = field.name or str(at + 1)
                name = name if main and at == values[0] else f"{name}.{column}"
                signals.append(Signal(at, name, unit or field.unit, key, (*filter(None, key), column)))
        return signals

    def label(self, signal: Signal) -> str:
        if signal.key is not None:
            return f'series "{signal.name}"'
        by_alias = signal.name and signal.name == self.table.fields[signal.column].alias
        return f'column "{signal.name}"' if by_alias else self.table.label(signal.column)

    def listing(self) -> str:
        signals = self.signals[self.table.added * (not self.long) :]
        more = ", ..." * (len(signals) > MAX_LISTED)
        if self.long:
            shown = ", ".join(f'"{signal.name}"' for signal in signals[:MAX_LISTED])
            key = self.table.fields[self.keys[0]].name or "tag"
            return f"a row for each time and {key}, in the series {shown}{more}"
        if not any(signal.name for signal in signals):
            return f"{len(signals)} column{'s' * (len(signals) != 1)} without names"
        return (
            "the columns "
            + ", ".join(f'{at} "{s.name}"' for at, s in enumerate(signals[:MAX_LISTED], 1))
            + more
        )

    def named(self, name: str) -> list[Signal]:
        """Those called `name`. Letter case and a unit in brackets count only where they tell signals apart."""
        forms: tuple[Callable[[str], str], ...] = (str, folded, bare)
        for form in forms:
            # A unit that the user names must be the signal's own.
            wanted = name if form is str else folded(name)
            if found := [signal for signal in self.signals if signal.name and form(signal.name) == wanted]:
                return found
        return [signal for signal in self.signals if wanted in map(folded, signal.aliases())]

    def _numbered(self, text: str) -> list[Signal]:
        number = int(text) if text.strip().isdecimal() and len(text) < 10 else 0
        return self.signals[self.table.added + number - 1 :][:1] if number and not self.long else []

    def find(self, column: Column) -> Signal:
        """Text is tried as a name first, then as a number."""
        text = str(column).strip()
        named, numbered = self.named(text), self._numbered(text)
        found = (
            numbered if numbered and (not named or self._by_number or not isinstance(column, str)) else named
        )
        if named and numbered and named != numbered and len(found) == 1:
            number = named[0].column + 1 - self.table.added
            self.notices.append(
                f'{self.path}: column {number} is named "{text}", and column {text} is another; '
                f"took the one {'so named' if found is named else 'with that number'}"
            )
        if len(found) == 1:
            return found[0]
        if self.long:
            problem = f'"{text}" is not one series' if found else f'there is no series "{text}"'
            raise RecordingError(f"{self.path}: {problem}; it has {self.listing()}")
        if found:
            numbers = " and ".join(str(signal.column + 1 - self.table.added) for signal in found)
            raise RecordingError(f'{self.path}: "{text}" names columns {numbers}; choose one by its number')
        raise RecordingError(f'{self.path} has no column "{text}": it has {self.listing()}, counted from 1')

    def candidates(self, *, worded: bool) -> list[Signal]:
        """The signals that could be meant when none is named. With `worded`, states and numbers with units too."""
        if self.long:
            return self.signals
        survey = self.survey
        if self.keys:
            return [self.signals[at] for at in sorted(value_columns(survey, self.keys))]
        return [
            signal
            for at, signal in enumerate(self.signals)
            if at != self.time and survey.role(at) == "signal"
            if worded or not survey.examined(at) or len(self.signals) == 1 or survey.content(at) != "worded"
        ]
