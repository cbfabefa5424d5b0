"""`sparsetap serve`: the service, in the foreground."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option


def serve(
    host: Annotated[
        str | None, Option(metavar="H", help="The address to listen on. Default: 127.0.0.1.")
    ] = None,
    port: Annotated[int | None, Option(metavar="P", help="Default: 8750.")] = None,
    data: Annotated[
        Path | None, Option(metavar="DIR", help="Where to keep state. Default: sparsetap-data.")
    ] = None,
    mqtt: Annotated[
        str | None,
        Option(metavar="URL", help="A broker to take samples from, such as mqtt://localhost:1883."),
    ] = None,
    mqtt_prefix: Annotated[
        str | None, Option(metavar="TOPIC", help="The first part of every topic. Default: sparsetap.")
    ] = None,
) -> None:
    """Run the service. Every option is also a variable: SPARSETAP_PORT for --port, and so on."""
    from pydantic import ValidationError

    from sparsetap.specs import explain

    from ..settings import Settings

    given: dict[str, Any] = {
        "host": host,
        "port": port,
        "data": data,
        "mqtt": mqtt,
        "mqtt_prefix": mqtt_prefix,
    }
    try:
        settings = Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        raise ValueError(f"bad option or SPARSETAP_* variable: {explain(error)}") from None

    from .. import server

    server.serve(settings)
