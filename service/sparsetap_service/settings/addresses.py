"""The addresses of an MQTT broker and of NATS servers, taken apart."""

from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote, urlsplit, urlunsplit

from pydantic import SecretStr

BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
WEBSOCKET_PATH = "/mqtt"
"""Where most brokers listen, for an address that gives no path."""


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool
    username: str | None
    password: SecretStr | None
    websocket_path: str | None = None


def parse_broker(url: str) -> Broker:
    """The parts of a broker's address. An error never repeats it, since it may hold a password."""
    try:
        parts = urlsplit(url)
        port = parts.port or BROKER_PORTS[parts.scheme]
        if parts.scheme in BROKER_PORTS and parts.hostname and parts.hostname.encode("idna"):
            username = unquote(parts.username) if parts.username else None
            password = SecretStr(unquote(parts.password)) if parts.password else None
            path = urlunsplit(("", "", parts.path or WEBSOCKET_PATH, parts.query, ""))
            tls, websocket = parts.scheme in ("mqtts", "wss"), parts.scheme in ("ws", "wss")
            return Broker(parts.hostname, port, tls, username, password, path if websocket else None)
    except (KeyError, ValueError):
        pass
    raise ValueError(
        "a broker's address looks like mqtt://host:1883 or mqtts://user:password@host, or ws[s]://host/path"
    )


class Servers(NamedTuple):
    urls: list[str]
    """Without credentials, so they may be shown."""
    username: str | None
    """Or a token, if there is no password."""
    password: SecretStr | None


def parse_servers(urls: str) -> Servers:
    """NATS servers, given with commas. An error never repeats them, since they may hold a password."""
    with suppress(ValueError):
        found = [urlsplit(url.strip()) for url in urls.split(",")]
        if all(parts.scheme in ("nats", "tls") and parts.hostname and parts.port != 0 for parts in found):
            login = next((parts for parts in found if parts.username), found[0])
            return Servers(
                [f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}" for parts in found],
                unquote(login.username) if login.username else None,
                SecretStr(unquote(login.password)) if login.password else None,
            )
    raise ValueError(
        "NATS servers look like nats://host:4222 or tls://user:password@host, with commas between; "
        "write a comma in a password as %2C"
    )
