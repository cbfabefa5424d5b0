"""The columns in which a historian marks the readings that it does not trust."""

from collections.abc import Collection, Mapping

import numpy as np

from .. import names
from ..cells import texts
from ..table import Cells, Ints
from ..words import word_value
from .survey import Survey

GOOD_IN_OPC = "192"
"""OPC's classic qualities are numbers, of which those from this one up are good."""
MAX_CODES = 8
"""Different ones in a column. With more, it is a signal that passes through that number."""


class Quality:
    def __init__(self, survey: Survey, signals: Collection[int], *, long: bool) -> None:
        """In a `long` table every such column is about the row's reading."""
        self._survey, self._long = survey, long
        found = [
            at
            for at, name in enumerate(survey.names)
            if at not in signals and (names.QUALITY.fullmatch(name) or names.DOUBT.fullmatch(name))
        ]
        marks = {at: set(texts(survey.preview(at))) for at in found}
        self._opc = {at for at in found if GOOD_IN_OPC in marks[at] and len(marks[at]) <= MAX_CODES}
        if not long:
            found = [at for at in found if at in self._opc or survey.content(at) == "text"]
        self._about = {signal: found if long else self._own(signal, found) for signal in signals}
        self.columns = {at for own in self._about.values() for at in own}

    def _own(self, signal: int, found: list[int]) -> list[int]:
        """Those named after the signal. Of those named after none: the only one, or else the one that follows it."""
        survey, own, general = self._survey, [], []
        for at in set(found) & set(survey.peers(signal)):
            match = names.QUALITY.fullmatch(survey.names[at])
            if not (match and match["of"]):
                general.append(at)
            elif survey.names[signal] in (match["of"], f"{match['of']} value"):
                own.append(at)
        return own + [at for at in general if len(general) == 1 or at == signal + 1]

    def bad(self, signal: int, cells: Mapping[int, Cells]) -> Ints:
        """The rows in which the column `signal` is not to be trusted."""
        rows: set[int] = set()
        for at in self._about[signal]:
            marks = texts(cells[at])
            if bad := {mark for mark in set(marks) if self._is_bad(at, mark)}:
                rows.update(row for row, mark in enumerate(marks) if mark in bad)
        return np.array(sorted(rows), np.int64)

    def _is_bad(self, column: int, mark: str) -> bool:
        if mark.isdecimal():
            return column in self._opc and len(mark) < 4 and int(mark) < int(GOOD_IN_OPC)
        if not self._long:  # A status such as "fault" may be the plant's, and no slight on the readings.
            return mark.lower().startswith(("bad", "uncertain", "invalid"))
        value, name = word_value(mark), self._survey.names[column]
        if names.DOUBT.fullmatch(name):
            return value == 1
        if value == 0:
            return mark.lower() == "false" and "status" not in name
        return value not in (None, 1) and mark.lower().strip("-") not in ("", "none", "null", "nan", "n/a")
