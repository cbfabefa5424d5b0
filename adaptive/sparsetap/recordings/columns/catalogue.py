"""The signals that a table offers, and finding one by name or number."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from .. import names
from ..options import Column, Options
from ..table import MAX_COLUMNS, Field, RecordingError, Table, bare, folded
from .quadrature import Pair, can_pair, is_baseband, named_pairs, neighbours, paired
from .series import Key, key_columns, list_series, value_columns
from .survey import Survey

MAX_LISTED = 12
"""An error lists this many columns at most, to stay readable."""


@dataclass(frozen=True)
class Signal:
    """A column, two that are I and Q or, in a long table, the part of one that belongs to a series."""

    column: int
    name: str
    unit: str
    key: Key | None = None
    parts: tuple[str, ...] = ()
    """Any of these, alone or joined by points in their order, names it too."""
    quadrature: int | None = None
    """The column of its imaginary part."""

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.column,) if self.quadrature is None else (self.column, self.quadrature)

    def aliases(self) -> Iterator[str]:
        for count in range(1, min(len(self.parts), 3) + 1):
            for chosen in combinations(self.parts[:8], count):
                yield from {".".join(chosen), ".".join(chosen[::-1])}


def _signal(column: int, field: Field, wanted: Collection[str]) -> Signal:
    """A column that is wanted by the word above its name has that for its name. The word below may be a unit."""
    if field.alias and folded(field.alias) in wanted and folded(field.name) not in wanted:
        return Signal(column, field.alias, field.unit, parts=(field.name,))
    return Signal(column, field.name, field.unit, parts=(field.alias,) * bool(field.alias))


def _joined(pair: Pair) -> Signal:
    return Signal(pair.real, pair.name, pair.unit, quadrature=pair.imaginary)


class Catalogue:
    def __init__(
        self, table: Table, options: Options, asked: Sequence[Column] = (), *, alone: bool = True
    ) -> None:
        """`asked` are the signals that the user has chosen from this table. If `alone`, it holds both u and y."""
        self.table, self.path, self.survey = table, table.path, Survey(table, options)
        self.notices: list[str] = []
        wanted = {folded(str(each)) for each in asked} or {"u", "y"}
        self.columns = [_signal(at, field, wanted) for at, field in enumerate(table.fields)]
        self.signals, self.keys = self.columns, list[int]()
        self.pairs: list[Signal] = []
        self._doubtful: list[Signal] = []
        # Numbers are names only if all of them can be.
        self._by_number = any(
            str(each).strip().isdecimal() and not self.named(str(each).strip()) for each in asked
        )
        time = options.get("time")
        self.timed = time is not False and (
            str(time).lower() != "none" or time is None or bool(self.named("none"))
        )
        self.time = self.find(time).column if self.timed and time is not None else None
        if options.get("complex") is not False:
            self._pair({folded(str(each)) for each in asked}, alone)
        found = [
            self.named(text) or self._numbered(text) or self._spelt_out(text) for text in map(str, asked)
        ]
        taken = [at for each in found for one in each if not self._names_series(one) for at in one.columns]
        keys = key_columns(self.survey, taken, not all(found)) if self.timed else []
        if keys and (series := list_series(self.survey, keys)):
            self.keys, self.signals = keys, self._series(keys, series)
            self.pairs = self.pairs * (not self.long)

    @property
    def long(self) -> bool:
        return self.signals[0].key is not None

    def _pair(self, asked: set[str], alone: bool) -> None:
        """Find the I and Q columns. Unless the user says so, the letters alone are not enough to pair two."""
        survey, told = self.survey, self.survey.options.get("complex")
        found = named_pairs(survey)
        if not (found or told):
            return
        free, needed = [signal.column for signal in self.candidates(worded=False)], 1 + alone
        if told and not found and len(free) >= 2 * needed:
            found = neighbours(survey, free)
        likely = [pair for pair in found if pair.certain or is_baseband(survey, pair)]
        enough = len(likely) > 1 or (not alone and len(free) == 2)
        for pair in found:
            if told or pair.certain or folded(pair.name) in asked or (enough and pair in likely):
                self.pairs.append(_joined(pair))
            if not (told or pair.certain):
                self._doubtful.append(_joined(pair))

    def _spelt_out(self, text: str) -> list[Signal]:
        """The pair that the user writes as A+jB. If the signals are said to be complex, A,B will do."""
        told = self.survey.options.get("complex")
        for mark in re.finditer(r"\+ ?j\*?" + "|," * bool(told), text[:1000]) if told is not False else ():
            sides = text[: mark.start()].strip(), text[mark.end() :].strip()
            parts = [self.named(side) or self._numbered(side) for side in sides]
            if not self.long and all(len(part) == 1 and part[0].quadrature is None for part in parts):
                both = parts[0][0].column, parts[1][0].column
                if not can_pair(self.survey, *both):
                    raise RecordingError(
                        f'{self.path}: "{text}" needs two real columns of one length, rate and unit'
                    )
                return [each for each in self.pairs if each.columns == both] or [
                    _joined(paired(self.survey, *both))
                ]
        return []

    def is_complex(self, signal: Signal) -> bool:
        return signal.quadrature is not None or self.survey.is_complex(signal.column)

    def doubts(self, chosen: Collection[Signal]) -> list[str]:
        """Of columns that were paired on their letters alone, or that were not paired and might have been."""
        notices = []
        for pair in dict.fromkeys([*self.pairs, *self._doubtful]):
            both = " and ".join(map(self.table.label, pair.columns))
            if pair in chosen and pair in self._doubtful:
                notices.append(
                    f"{self.path}: {both} are taken as the I and Q of one complex signal; "
                    "if they are two signals, choose with --u and --y"
                )
            elif (
                pair not in chosen
                and pair in self.pairs
                and any(self.columns[at] in chosen for at in pair.columns)
            ):
                notices.append(
                    f"{self.path}: {both} are taken apart; as one complex signal they are {self.choice(pair)}"
                )
        return notices

    def choice(self, pair: Signal) -> str:
        """What selects a pair."""
        if pair.name and self.named(pair.name) == [pair]:
            return pair.name
        return "+j".join(str(at + 1 - self.table.added) for at in pair.columns)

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
        if signal.quadrature is not None:
            real, imaginary = (self.table.label(at).removeprefix("column ") for at in signal.columns)
            return f"columns {real} + j {imaginary}"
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
            for among in (self.signals, self.pairs):
                if found := [signal for signal in among if signal.name and form(signal.name) == wanted]:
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
        if len(found := found or self._spelt_out(text)) == 1:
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
        pairs = {at: pair for pair in self.pairs for at in pair.columns}
        found = [
            pairs.get(at, signal)
            for at, signal in enumerate(self.signals)
            if at != self.time and survey.role(at) == "signal"
            if worded or not survey.examined(at) or len(self.signals) == 1 or survey.content(at) != "worded"
        ]
        return list(dict.fromkeys(found))

    def pairing_advice(self) -> str:
        """For an error that asks the user to choose."""
        if self.pairs:
            listed = ", ".join(self.choice(pair) for pair in self.pairs[:MAX_LISTED])
            return f"; its pairs of I and Q are {listed}"
        unnamed = len(self.signals) % 2 == 0 and not any(signal.name for signal in self.signals)
        may_pair = self._doubtful or (unnamed and not self.survey.is_complex(0))
        return "; if they are pairs of I and Q, give --complex" * bool(may_pair)
