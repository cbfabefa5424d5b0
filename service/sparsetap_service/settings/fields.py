"""Everything that an operator can set. Each field is also a variable: SPARSETAP_PORT for `port`."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FilePath,
    SecretStr,
    StrictBool,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from sparsetap import Spec, parse_spec

from ..mapping.spec import Mapping
from .addresses import parse_broker, parse_servers

MIB = 2**20


def _listed(given: Any) -> Any:
    return [part.strip().lower() for part in given.split(",")] if isinstance(given, str) else given


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_listed)]


class StreamOptions(BaseModel):
    """What a stream has beside its model and its mapping. None of it affects what is learnt."""

    stale_after: Annotated[float, Field(gt=0, le=1e9, strict=True)] | None = Field(
        default=None,
        description="Seconds without a sample after which the stream is stale. If null, it follows the usual pauses",
    )
    publish_outputs: StrictBool | Literal["binary"] = Field(
        default=False, description='Publish predictions and residuals over MQTT: true for JSON, or "binary"'
    )

    def options(self, *, only_given: bool) -> dict[str, Any]:
        return self.model_dump(include=set(StreamOptions.model_fields), exclude_unset=only_given)


class Declared(StreamOptions):
    """A stream in the configuration file."""

    model_config = ConfigDict(extra="forbid")

    model: Annotated[Spec, BeforeValidator(parse_spec)]
    mqtt: Mapping | None = None


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SPARSETAP_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: int = Field(default=8750, ge=1, le=65535)
    data: Path = Path("sparsetap-data")
    workers: int = Field(default=min(os.cpu_count() or 1, 8), ge=1, le=256)
    """Threads that run filters."""
    streams: dict[str, Declared] = {}
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["info", "debug"] = "info"
    """`debug` adds each filter's decisions."""

    token: SecretStr | None = None
    read_token: SecretStr | None = None
    no_token: bool = False
    """Allows an address other than loopback without a token."""
    allowed_hosts: Names = ()
    allowed_origins: Names = ()

    mqtt: str | None = Field(default=None, repr=False)
    mqtt_prefix: str = "sparsetap"
    mqtt_version: Annotated[Literal["3.1.1", "5"], BeforeValidator(str)] = "3.1.1"
    mqtt_ca: FilePath | None = None
    """The authority to trust for mqtts and wss, in place of the system's."""
    mqtt_certificate: FilePath | None = None
    """A PEM file with the service's own certificate and key, for a broker that asks."""
    mqtt_client_id: str | None = None
    """By default made once for each data folder, so that the broker keeps the session over restarts."""
    mqtt_interval: float = Field(default=0.5, gt=0, le=3600)
    """Least seconds between two models of one stream on MQTT."""
    updates_interval: float = Field(default=0.05, gt=0, le=3600)
    """The same on each `/updates` WebSocket."""
    history_seconds: float = Field(default=5.0, gt=0)
    """Least seconds between two past models of a stream, but for one at each change."""
    metrics_streams: int = Field(default=1000, ge=0)
    """Streams that have series of their own."""

    nats: str | None = Field(default=None, repr=False)
    """With it, the service joins a cluster and uses no data folder."""
    nats_name: str = "sparsetap"
    """The cluster's name. Several can share the same servers."""
    nats_ca: FilePath | None = None
    nats_certificate: FilePath | None = None
    """A PEM file with the instance's own certificate, for servers that ask."""
    nats_key: FilePath | None = None
    """Its key, if that is not in the same file."""
    nats_partitions: int | None = Field(default=None, ge=1, le=1024)
    nats_replicas: int | None = Field(default=None, ge=1, le=5)
    """These two are fixed when the cluster is made."""

    max_message_bytes: int = Field(default=8 * MIB, ge=1024, le=256 * MIB)
    max_upload_bytes: int = Field(default=64 * MIB, ge=1024)
    """Of a file to fit, both as it is sent and unpacked."""
    max_fits: int = Field(default=4, ge=1)
    """Queued or running. Each holds its samples in memory."""
    fit_seconds: float = Field(default=900.0, gt=0)
    fit_memory_bytes: int = Field(default=2048 * MIB, ge=512 * MIB)
    """For the process of one fit. The least is what its libraries and the compiler need."""
    max_streams: int = Field(default=10_000, ge=1)
    max_snapshots: int = Field(default=10_000, ge=1)
    max_memory_bytes: int = Field(default=2048 * MIB, ge=1)
    """For the state of all filters together."""
    max_backlog_bytes: int = Field(default=128 * MIB, ge=1024)
    """Samples that may wait for the disk or a filter, over all streams."""
    stream_backlog_bytes: int = Field(default=4 * MIB, ge=1024)
    """The same for one stream."""
    max_output_bytes: int = Field(default=128 * MIB, ge=1024)
    """Recent samples and predictions that are kept for readers, over all the streams that are being read."""
    stream_output_bytes: int = Field(default=4 * MIB, ge=1024)
    """The same for one stream."""

    checkpoint_bytes: int = Field(default=8 * MIB, ge=1024)
    """A stream is checkpointed when its journal has grown by this much..."""
    checkpoint_seconds: float = Field(default=60.0, gt=0)
    """...or when it changes this long after the last checkpoint."""

    def secrets(self) -> list[str]:
        """Every token and password."""
        found = [self.token, self.read_token, parse_broker(self.mqtt).password if self.mqtt else None]
        if self.nats:
            servers = parse_servers(self.nats)
            found.append(servers.password or SecretStr(servers.username or ""))
        return [secret.get_secret_value() for secret in found if secret]

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        for token in filter(None, (self.token, self.read_token)):
            if not all(" " < character <= "~" for character in token.get_secret_value()):
                raise ValueError("a token is made of printable ASCII characters, without spaces")
        if self.read_token and not self.token:
            raise ValueError("read_token needs token as well, or anybody could write")
        try:
            local = self.host == "localhost" or ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            local = False
        if not (local or self.token or self.no_token):
            raise ValueError(f"others could reach {self.host}: give --token, or --no-token if that is meant")
        return self

    @model_validator(mode="after")
    def _has_certificate(self) -> Self:
        if self.nats_key and not self.nats_certificate:
            raise ValueError("nats_key needs nats_certificate as well")
        return self

    @field_validator("mqtt")
    @classmethod
    def _is_broker(cls, url: str | None) -> str | None:
        if url is not None:
            parse_broker(url)
        return url

    @field_validator("nats")
    @classmethod
    def _are_servers(cls, urls: str | None) -> str | None:
        if urls is not None:
            parse_servers(urls)
        return urls

    @field_validator("nats_name")
    @classmethod
    def _is_name(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name):
            raise ValueError("must be 1 to 32 letters, digits, _ and -")
        return name

    @field_validator("mqtt_prefix")
    @classmethod
    def _is_topic(cls, prefix: str) -> str:
        if not prefix or prefix[0] == "$" or prefix[-1] == "/" or set(prefix) & set("+#\0"):
            raise ValueError("must be a topic such as plant/filters, with no +, #, leading $ or trailing /")
        return prefix
