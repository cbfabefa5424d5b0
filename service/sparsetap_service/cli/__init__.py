"""The `sparsetap` command. Each command imports its heavy parts when it runs, so that `--help` is quick."""

import sys
from typing import Annotated

import typer

from sparsetap_client.errors import ClientError

from . import backup, check, demo, example, fit, loops, migrate, pipe, remote, run, saved, send, serve
from .terminal import say

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    demo.demo,
    example.example,
    serve.serve,
    run.run,
    fit.fit,
    check.check,
    loops.excite,
    loops.tune,
    pipe.pipe,
    saved.show,
    saved.export,
    send.send,
    remote.streams,
    remote.watch,
    remote.events,
    remote.snapshot,
    remote.baseline,
    backup.backup,
    migrate.migrate,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"sparsetap {version('sparsetap')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find the few terms that explain a system's output by its input, and keep them up to date."""


def main() -> None:
    try:
        app(prog_name="sparsetap")
    except (ValueError, OSError, ClientError) as error:
        say(f"error: {error}", "red")
        sys.exit(1)
