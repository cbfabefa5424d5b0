"""Long tables, in which a row holds one reading and names the series that it belongs to."""

from collections.abc import Collection
from itertools import pairwise

from .. import names
from ..cells import texts
from ..table import MAX_COLUMNS, RecordingError
from .survey import Survey

Key = tuple[str, ...]


def value_columns(survey: Survey, keys: Collection[int] = ()) -> list[int]:
    """Those that may hold readings. One with a name such as "value" comes alone, or first."""
    free = [at for at in survey.columns if at not in keys and not _describes(survey.names[at])]
    named = [at for at in free if names.VALUE.fullmatch(survey.names[at])]
    named.sort(
        key=lambda at: (
            survey.content(at) == "empty" or (survey.content(at), survey.names[at]) == ("text", "state")
        )
    )
    return named[:1] + [at for at in free if survey.role(at) == "signal" and at not in named[:1]]


def key_columns(survey: Survey, taken: Collection[int], unknown: bool) -> list[int]:
    """The columns that tell series apart. Empty if the table is not long.

    `taken` are the columns that the user has named, and `unknown` says that some name is no column's.
    """
    if len(survey.columns) < 3 or survey.table.sound or len(survey.peers(0)) < len(survey.columns):
        return []
    valued = [at for at in value_columns(survey)[:1] if names.VALUE.fullmatch(survey.names[at])]
    labels = [at for at in survey.columns if at not in (*taken, *valued) and _may_label(survey, at)]
    times = [at for at in survey.columns if survey.role(at) == "time"] if labels else []
    if not times:
        return []
    if "field" in survey.names and "measurement" in survey.names:  # InfluxDB, whose tags have any names.
        return [at for at in labels if survey.content(at) == "text" or at > survey.names.index("measurement")]
    cells = {at: texts(survey.preview(at)) for at in (*labels, *times)}
    rows = len(cells[times[0]])

    def distinct(columns: list[int]) -> int:
        return len(set(zip(*(cells[at] for at in columns), strict=False)))

    def tell_apart(columns: list[int]) -> bool:
        return distinct([*times, *columns]) >= max(1.3 * distinct(times), 0.9 * rows)

    worded = [at for at in labels if survey.role(at) != "signal"]
    named = [
        at for at in labels if names.KEY.fullmatch(survey.names[at]) or names.ID.fullmatch(survey.names[at])
    ]
    certain = [at for at in named if at in worded]
    few = [at for at in labels if 2 * distinct([at]) <= rows]
    for keys in (certain, named, list(dict.fromkeys([*named, *few]))):
        if keys and tell_apart(keys):
            return sorted(keys)
    alone = len(value_columns(survey, labels)) == 1
    alternate = any(sum(a != b for a, b in pairwise(cells[at])) > 0.8 * rows for at in certain if at in few)
    if certain and (unknown or alternate or (alone and valued)):
        return certain
    return (named or worded)[:1] if unknown and alone else []


def list_series(survey: Survey, keys: list[int]) -> dict[Key, str]:
    """Each series' unit, in the order in which they first appear. It takes a pass over the table."""
    units = [at for at in survey.columns if names.UNIT.fullmatch(survey.names[at]) and at not in keys][:1]
    found: dict[Key, str] = {}
    for block in survey.table.blocks([*keys, *units]):
        for row in dict.fromkeys(zip(*(texts(block.cells[at]) for at in (*keys, *units)), strict=True)):
            key, unit = row[: len(keys)], "".join(row[len(keys) :])
            if any(key) and not found.get(key):
                found[key] = unit
        if len(found) > MAX_COLUMNS:
            raise RecordingError(f"{survey.table.path} has over {MAX_COLUMNS:,} series")
    return found


def _describes(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (names.QUALITY, names.DOUBT, names.UNIT, names.REMARK))


def _may_label(survey: Survey, column: int) -> bool:
    name = survey.names[column]
    if _describes(name) or not survey.examined(column):
        return False
    if survey.role(column) == "remark" or (survey.role(column) == "id" and survey.content(column) != "empty"):
        return survey.content(column) != "empty"
    if not names.KEY.fullmatch(name) or survey.role(column) != "signal" or survey.is_complex(column):
        return False
    values = survey.numbers(column)
    return not (values % 1).any() and 2 * len(set(values)) <= len(survey.preview(column))
