"""`sparsetap streams`, `watch` and `snapshot`: a running service, from a terminal."""

import json
from pathlib import Path
from typing import Annotated, Any

from rich.console import Console
from rich.table import Table
from typer import Argument, Option

import sparsetap_client as remote

from . import options
from .model_report import equation, notice_lines, summary
from .terminal import say

SHOWN_TERMS = 8
"""A change's list of more terms than this is printed as a count."""

Stream = Annotated[str, Argument(metavar="ID")]
AsLines = Annotated[bool, Option("--json", help="Print one JSON object a line.")]


def streams(
    url: options.Url = remote.DEFAULT_URL, token: options.Token = None, as_json: AsLines = False
) -> None:
    """List a service's streams."""
    table = Table(
        "stream", "kind", "health", "samples", "terms", "fit", "residual", "gaps", "rejected", box=None
    )
    notices = []
    with remote.Client(url, token=token) as client:
        for status in client.streams():
            if as_json:
                print(json.dumps(status))
            health = "fault" if status["fault"] else "paused" if status["paused"] else status["health"]
            health += ", no effect" * ("no_effect" in status.get("notices", {}))
            numbers = "{samples:,} {active} {fit:.1%} {residual:.3g} {gaps} {rejected}".format_map(
                status
            ).split()
            table.add_row(status["id"], status["model"].get("kind", "auto"), health, *numbers)
            notices += [f"{status['id']}: {line}" for line in notice_lines(status.get("notices", {}))]
    if not table.rows:
        say("There are no streams yet; `sparsetap send FILE --stream ID` makes one.")
    elif not as_json:
        Console(markup=False, emoji=False).print(table)
        for line in notices:
            print(line)


def watch(
    stream: Stream,
    url: options.Url = remote.DEFAULT_URL,
    token: options.Token = None,
    count: Annotated[int | None, Option(min=1, help="Stop after this many messages.")] = None,
    as_json: AsLines = False,
) -> None:
    """Print a stream's models and events as they happen."""
    from sparsetap import Model

    noticed: set[str] = set()
    with remote.Client(url, token=token) as client:
        for number, message in enumerate(client.updates(stream), 1):
            if as_json:
                print(json.dumps(message), flush=True)
            elif message["type"] == "model":
                model = Model.from_dict(message["model"])
                print(f"{summary(model)}  {equation(model)[:200]}", flush=True)
                for line in notice_lines(
                    {code: text for code, text in model.notices.items() if code not in noticed}
                ):
                    print(f"** {line}", flush=True)
                noticed = set(model.notices)
            else:
                print(_describe(message["event"]), flush=True)
            if number == count:
                return


def _describe(event: dict[str, Any]) -> str:
    parts = [f"** {event['type']} at sample {event['sample']:,}"]
    if event.get("size"):
        parts.append(f"size {event['size']:.1%}")
    for key in ("appeared", "vanished", "shifted"):
        if terms := event.get(key):
            count = len(terms) + event.get("omitted", {}).get(key, 0)
            parts.append(f"{key} {json.dumps(terms)}" if count <= SHOWN_TERMS else f"{key} {count:,} terms")
    parts += [f"{key} {json.dumps(event[key])}" for key in ("length", "health") if key in event]
    return " ".join(parts)


def snapshot(
    stream: Stream,
    url: options.Url = remote.DEFAULT_URL,
    token: options.Token = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Also save the model's JSON.")] = None,
) -> None:
    """Freeze a stream's model, and print the snapshot's id."""
    with remote.Client(url, token=token) as client:
        print(taken := client.take_snapshot(stream))
        if out:
            out.write_text(json.dumps(client.snapshot(taken)) + "\n")
