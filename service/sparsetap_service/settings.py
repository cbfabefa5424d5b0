"""Everything that an operator can set. Each field is also a variable: SPARSETAP_PORT for `port`."""

import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

MIB = 2**20
BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool
    username: str | None
    password: SecretStr | None


def parse_broker(url: str) -> Broker:
    """The parts of a broker's address. An error never repeats it, since it may hold a password."""
    try:
        parts = urlsplit(url)
        port = parts.port or BROKER_PORTS[parts.scheme]
        if parts.scheme in BROKER_PORTS and parts.hostname and parts.hostname.encode("idna"):
            username = unquote(parts.username) if parts.username else None
            password = SecretStr(unquote(parts.password)) if parts.password else None
            return Broker(parts.hostname, port, parts.scheme == "mqtts", username, password)
    except (KeyError, ValueError):
        pass
    raise ValueError("a broker's address looks like mqtt://host:1883 or mqtts://user:password@host")


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SPARSETAP_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: int = Field(default=8750, ge=1, le=65535)
    data: Path = Path("sparsetap-data")
    workers: int = Field(default=min(os.cpu_count() or 1, 8), ge=1, le=256)
    """Threads that run filters."""

    mqtt: str | None = Field(default=None, repr=False)
    mqtt_prefix: str = "sparsetap"
    mqtt_client_id: str | None = None
    """By default made once for each data folder, so that the broker keeps the session over restarts."""
    mqtt_interval: float = Field(default=0.5, gt=0, le=3600)
    """Least seconds between two models of one stream on MQTT."""
    updates_interval: float = Field(default=0.05, gt=0, le=3600)
    """The same on each `/updates` WebSocket."""

    max_message_bytes: int = Field(default=8 * MIB, ge=1024, le=256 * MIB)
    max_upload_bytes: int = Field(default=64 * MIB, ge=1024)
    max_fits: int = Field(default=4, ge=1)
    """Queued or running. Each holds its samples in memory."""
    fit_seconds: float = Field(default=900.0, gt=0)
    max_streams: int = Field(default=10_000, ge=1)
    max_snapshots: int = Field(default=10_000, ge=1)
    max_memory_bytes: int = Field(default=2048 * MIB, ge=1)
    """For the state of all filters together."""
    max_backlog_bytes: int = Field(default=128 * MIB, ge=1024)
    """Samples that may wait for the disk or a filter, over all streams."""
    stream_backlog_bytes: int = Field(default=4 * MIB, ge=1024)
    """The same for one stream."""

    checkpoint_bytes: int = Field(default=8 * MIB, ge=1024)
    """A stream is checkpointed when its journal has grown by this much..."""
    checkpoint_seconds: float = Field(default=60.0, gt=0)
    """...or when it changes this long after the last checkpoint."""

    @field_validator("mqtt")
    @classmethod
    def _is_broker(cls, url: str | None) -> str | None:
        if url is not None:
            parse_broker(url)
        return url

    @field_validator("mqtt_prefix")
    @classmethod
    def _is_topic(cls, prefix: str) -> str:
        if not prefix or prefix[0] == "$" or prefix[-1] == "/" or set(prefix) & set("+#\0"):
            raise ValueError("must be a topic such as plant/filters, with no +, #, leading $ or trailing /")
        return prefix
