"""Finding the records in parsed JSON."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

Record = dict[str, Any]


def flattened(value: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield name, value
    elif depth and isinstance(value, dict):
        for key, inner in value.items():
            yield from flattened(inner, f"{name}.{key}" if name else key, depth - 1)
    elif depth:
        for number, inner in enumerate(value[:64], 1):
            yield from flattened(inner, f"{name}({number})", depth - 1)


def records_in(value: Any, depth: int) -> list[Record]:
    """The longest table in a document: a list of objects or rows, lists of those, or an object of columns."""
    if not depth or not isinstance(value, dict | list):
        return []
    if isinstance(value, dict):
        inner = (records_in(each, depth - 1) for each in value.values())
        return max([_named_rows(value), _listed_columns(value), _keyed_cells(value), *inner], key=len)
    if all(isinstance(inner, list) and inner and isinstance(inner[0], dict) for inner in value):
        value = list(chain.from_iterable(value))
    own = [dict(flattened(inner, "", depth)) for inner in value if isinstance(inner, dict | list)]
    return max(own, records_in(value[0], depth - 1), key=len) if len(value) == 1 else own


def _are_cells(values: Iterable[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _named_rows(table: Record) -> list[Record]:
    """Rows beside the names of their columns, as InfluxDB and pandas write them."""
    names, rows, index = table.get("columns"), table.get("values") or table.get("data"), table.get("index")
    if not (isinstance(names, list) and isinstance(rows, list)):
        return []
    if not all(isinstance(row, list) and _are_cells(row) for row in rows):
        return []
    records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
    if isinstance(index, list) and len(index) == len(rows):
        return [{"": key} | record for key, record in zip(index, records, strict=True)]
    return records


def _listed_columns(table: Record) -> list[Record]:
    columns = {name: inner for name, inner in table.items() if isinstance(inner, list) and _are_cells(inner)}
    length = max(map(len, columns.values()), default=0)
    columns = {name: inner for name, inner in columns.items() if len(inner) == length}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _keyed_cells(table: Record) -> list[Record]:
    """Objects within an object. The keys that are more numerous are the rows'."""
    if not table or not all(isinstance(each, dict) and _are_cells(each.values()) for each in table.values()):
        return []
    if len(table) > max(map(len, table.values())):
        return [{"": key} | record for key, record in table.items()]
    rows: dict[str, Record] = {}
    for name, column in table.items():
        for key, cell in column.items():
            rows.setdefault(key, {"": key})[name] = cell
    return list(rows.values())
