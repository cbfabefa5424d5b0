"""Tables in text, as people and their programs save them."""

from ..options import Options
from ..source import Source
from ..table import Table
from .delimited import DelimitedTable
from .lines import Lines
from .records import open_records


def open_text(source: Source, options: Options) -> Table:
    lines = Lines(source)
    return open_records(lines) or DelimitedTable(lines, options)
