"""`sparsetap serve`: the service, in the foreground."""

from typing import Annotated

from typer import Option

from . import options


def serve(
    host: Annotated[
        str | None, Option(metavar="H", help="The address to listen on. Default: 127.0.0.1.")
    ] = None,
    port: Annotated[int | None, Option(metavar="P", help="Default: 8750.")] = None,
    data: options.Data = None,
    mqtt: Annotated[
        str | None,
        Option(metavar="URL", help="A broker to take samples from, such as mqtt://localhost:1883."),
    ] = None,
    mqtt_prefix: Annotated[
        str | None, Option(metavar="TOPIC", help="The first part of every topic. Default: sparsetap.")
    ] = None,
    token: options.Token = None,
    no_token: Annotated[
        bool, Option("--no-token", help="Allow an address that others can reach, unguarded.")
    ] = False,
    nats: options.Nats = None,
    config: options.Config = None,
    log_format: Annotated[
        str | None, Option(metavar="FORMAT", help="text, or json for an object a line. Default: text.")
    ] = None,
) -> None:
    """Run the service. Every option is also a variable: SPARSETAP_PORT for --port, and so on."""
    from ..settings import load

    settings = load(
        config,
        host=host,
        port=port,
        data=data,
        mqtt=mqtt,
        nats=nats,
        mqtt_prefix=mqtt_prefix,
        token=token or None,
        no_token=no_token or None,
        log_format=log_format,
    )

    from ..server import serve as run

    run(settings)
