"""Reading the columns of a clock as seconds."""

import re
from collections.abc import Mapping

import numpy as np

from ..cells import Numbers, texts
from ..instants import DAY
from ..table import Cells
from ..timing.dates import packed
from ..timing.tracks import Clock
from .stamps import Stamps, midnights, read_stamps
from .survey import Survey


class ClockReader:
    def __init__(self, survey: Survey, clock: Clock) -> None:
        self._survey, self._clock = survey, clock
        self._numbers = {
            at: Numbers(survey.table, at, survey.options | {"missing": ()}, strict=False)
            for at in clock.all_columns
        }
        self.numeric = [at for at in clock.all_columns if clock.form != "stamps" or at not in clock.columns]

    def read(self, cells: Mapping[int, Cells]) -> Stamps:
        stamps = self._whole(cells)
        for at, worth in self._clock.parts:
            stamps.seconds[:] += worth * self._numbers[at].read(cells[at])
        return stamps

    def preview(self) -> Stamps:
        return self.read({at: self._survey.preview(at) for at in self._clock.all_columns})

    def _whole(self, cells: Mapping[int, Cells]) -> Stamps:
        clock, fields = self._clock, self._survey.table.fields
        if clock.form == "stamps":
            columns = (
                cells[at] if cells[at].dtype.kind in "OM" else np.array(texts(cells[at]), object)
                for at in clock.columns
            )
            parts = [
                read_stamps(_with_colons(column, clock.digits) if place and clock.digits else column)
                for place, column in enumerate(columns)
            ]
            zoned = any(part.zoned for part in parts) or fields[clock.columns[0]].zoned
            return Stamps(np.sum([part.seconds for part in parts], axis=0), parts[0].dates, zoned)
        values = [self._numbers[at].read(cells[at]) for at in clock.columns]
        dates = np.zeros(len(values[0]), np.int64)
        if clock.form == "calendar":
            year, *rest = (np.nan_to_num(part).clip(0, 9999).astype(np.int64) for part in values)
            if len(rest) == 1:
                return Stamps(midnights(packed(1, 1, year)) + DAY * (values[1] - 1), dates)
            return Stamps(midnights(packed(rest[1], rest[0], year)), dates)
        seconds = (values[0] - clock.epoch) * clock.unit
        seconds[~(np.abs(seconds) < 1e19)] = np.nan
        return Stamps(seconds, dates, zoned=not clock.epoch)


def _with_colons(cells: Cells, digits: int) -> Cells:
    padded = (cell.zfill(digits) if cell else "" for cell in texts(cells))
    return np.array([re.sub(r"(\d\d)(?=\d)", r"\1:", cell) for cell in padded], object)
