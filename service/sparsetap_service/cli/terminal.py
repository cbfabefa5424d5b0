"""Results go to standard output. Messages and progress bars go to standard error, so that the result stands alone."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(stderr=True, markup=False, emoji=False, highlight=False)


def visible(text: str) -> str:
    """Text that may quote a user's file or a device, with control characters spelt out rather than obeyed."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def show(line: str, style: str = "") -> None:
    stdout.print(visible(line), style=style, soft_wrap=True)


def say(message: str, style: str = "") -> None:
    stderr.print(visible(message), style=style, soft_wrap=True)


class _Sayer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "dim")


@contextmanager
def explaining(wanted: bool) -> Iterator[None]:
    """Says the library's decisions, if they are wanted."""
    log, handler = logging.getLogger("sparsetap.decisions"), _Sayer()
    level = log.level
    if wanted:
        log.setLevel(logging.DEBUG)
        log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def progress_bar(doing: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of samples done. Draws only on a terminal."""
    with progress.Progress(
        progress.TextColumn(doing, markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of {task.total:,} samples"),
        progress.TimeRemainingColumn(),
        console=stderr,
        transient=True,
        disable=not stderr.is_terminal,
    ) as bar:
        task = bar.add_task(doing, total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def share_bar() -> Iterator[Callable[[float, str], None]]:
    """Yields a function to call with the share done and the present stage."""
    columns = (progress.BarColumn(), progress.TextColumn("{task.description}", markup=False))
    with progress.Progress(*columns, console=stderr, transient=True, disable=not stderr.is_terminal) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda share, stage: bar.update(task, completed=share, description=stage)
