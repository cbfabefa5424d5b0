"""`sparsetap streams`, `watch`, `events`, `snapshot` and `baseline`: a running service, from a terminal."""

import json
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from rich.console import Console
from rich.table import Table
from typer import Argument, Option

import sparsetap_client as remote

from . import options
from .destinations import check_destinations
from .model_files import save_text
from .model_report import equation, health_line, key_figures, notice_lines
from .terminal import say, visible

SHOWN_TERMS = 8
"""A change's list of more terms than this is printed as a count."""
WIDEST = 1000
"""The table of streams is never squeezed into a terminal's width, which would cut ids and figures short."""

Stream = Annotated[str, Argument(metavar="ID")]
AsLines = Annotated[bool, Option("--json", help="Print one JSON object a line.")]


def streams(
    url: options.Url = remote.DEFAULT_URL, token: options.Token = None, as_json: AsLines = False
) -> None:
    """List a service's streams."""
    table = Table(
        "stream",
        "summary",
        "kind",
        "health",
        "samples",
        "terms",
        "fit",
        "residual",
        "gaps",
        "rejected",
        box=None,
    )
    notices = []
    with remote.Client(url, token=token) as client:
        for status in client.streams():
            if as_json:
                print(json.dumps(status))
            figures = "" if as_json else _figures_of(client, status["id"])
            health = "fault" if status["fault"] else "paused" if status["paused"] else status["health"]
            health += ", no effect" * ("no_effect" in status.get("notices", {}))
            health += ", stale" * bool(status.get("stale"))
            health += "".join(f", ALERT {name}" for name in status.get("alerts", ()))
            numbers = "{samples:,} {active} {fit:.1%} {residual:.3g} {gaps} {rejected}".format_map(
                status
            ).split()
            table.add_row(status["id"], figures, status["model"].get("kind", "auto"), health, *numbers)
            notices += [f"{status['id']}: {line}" for line in notice_lines(status.get("notices", {}))]
    if not table.rows:
        say("There are no streams yet; `sparsetap send FILE --stream ID` makes one.")
    elif not as_json:
        Console(markup=False, emoji=False, width=WIDEST).print(table)
        for line in notices:
            print(line)


def _figures_of(client: "remote.Client", stream: str) -> str:
    from sparsetap import Model

    with suppress(remote.Refused):  # It may be out of order, or deleted by now.
        return visible(key_figures(Model.from_dict(client.model(stream))))
    return ""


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
                parts = key_figures(model), health_line(model), equation(model)[:200]
                print(visible("  |  ".join(filter(None, parts))), flush=True)
                for line in notice_lines(
                    {code: text for code, text in model.notices.items() if code not in noticed}
                ):
                    print(f"** {line}", flush=True)
                noticed = set(model.notices)
            else:
                print(_describe(message["event"]), flush=True)
            if number == count:
                return


def events(
    stream: Stream,
    url: options.Url = remote.DEFAULT_URL,
    token: options.Token = None,
    as_json: AsLines = False,
) -> None:
    """List a stream's past changes, gaps and changes of health, oldest first."""
    with remote.Client(url, token=token) as client:
        for event in client.events(stream):
            print(json.dumps(event) if as_json else f"{_describe(event)} ({_clock_time(event['time'])})")


def _clock_time(instant: str) -> str:
    return datetime.fromisoformat(instant).astimezone().isoformat(" ", "seconds")


def _describe(event: dict[str, Any]) -> str:
    parts = [f"** {event['type']} at sample {event['sample']:,}"]
    if event["type"] == "alert":
        parts.append(f"{'raised' if event['raised'] else 'cleared'}: {_moved(event['figure'], event)}")
    if event.get("size"):
        parts.append(f"size {event['size']:.1%}")
    for key in ("appeared", "vanished", "shifted"):
        if terms := event.get(key):
            count = len(terms) + event.get("omitted", {}).get(key, 0)
            parts.append(
                f"{key} {_rounded(terms, key == 'shifted')}"
                if count <= SHOWN_TERMS
                else f"{key} {count:,} terms"
            )
    parts += [f"{key} {json.dumps(event[key])}" for key in ("length", "health") if key in event]
    return " ".join(parts)


def _rounded(terms: dict[str, Any], shifted: bool) -> str:
    """A term has a value or, if it has shifted, two."""
    values = {name: value if shifted else [value] for name, value in terms.items()}
    return ", ".join(f"{name} " + " to ".join(map(_number, own)) for name, own in values.items())


def _number(value: float | list[float]) -> str:
    return f"{complex(*value) if isinstance(value, list) else value:.4g}"


def snapshot(
    stream: Stream,
    url: options.Url = remote.DEFAULT_URL,
    token: options.Token = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Also save the model's JSON.")] = None,
) -> None:
    """Freeze a stream's model, and print the snapshot's id."""
    check_destinations({"--out": out}, ())
    with remote.Client(url, token=token) as client:
        print(taken := client.take_snapshot(stream))
        if out:
            save_text(json.dumps(client.snapshot(taken)) + "\n", out)


def baseline(
    stream: Stream,
    limit: Annotated[
        list[str] | None, Option(metavar="FIGURE=SHARE", help="Set a baseline, as with gain=0.2. Repeatable.")
    ] = None,
    snapshot: Annotated[
        str | None, Option(metavar="ID", help="Its snapshot. Default: the present model.")
    ] = None,
    end: Annotated[bool, Option("--end", help="Stop watching.")] = False,
    url: options.Url = remote.DEFAULT_URL,
    token: options.Token = None,
    as_json: AsLines = False,
) -> None:
    """Show how a stream's figures have moved from its baseline, or set that."""
    try:
        limits = {name: float(share) for name, share in (each.split("=") for each in limit or ())}
    except ValueError:
        raise ValueError("--limit takes a figure and a share, as in gain=0.2") from None
    with remote.Client(url, token=token) as client:
        if end:
            client.end_baseline(stream)
            return
        found = (
            client.set_baseline(stream, snapshot, **limits) if limits or snapshot else client.baseline(stream)
        )
    if as_json:
        print(json.dumps(found))
    for name, moved in () if as_json else found["figures"].items():
        if moved["change"] is not None:
            print(_moved(name, moved) + "  ALERT" * (name in found["alerts"]))


def _moved(name: str, figure: dict[str, Any]) -> str:
    if figure.get("change") is None:
        return name
    error = "" if figure["error"] is None else f" ± {figure['error']:.1%}"
    return f"{name} {figure['before']:.4g} to {figure['after']:.4g}, {figure['change']:+.1%}{error}"
