"""From a payload's bytes to one source's readings. Sparkplug, which has a memory, is read by `sparkplug.py`."""

from typing import Any

from ..spec import Source
from . import influx, senml, separated
from .documents import parse_json
from .json_values import JsonValues
from .readings import Numbers, PayloadError, Reading


class Message:
    """A payload, which is decoded once for all the sources that read it."""

    def __init__(self, payload: bytes, now: float) -> None:
        self._payload, self._now, self.size = payload, now, len(payload)
        self._decoded: dict[str, Any] = {}

    @property
    def text(self) -> str:
        try:
            return self._payload.decode().removeprefix("\ufeff").strip("\0 \t\r\n")
        except UnicodeDecodeError:
            raise PayloadError("the payload is not UTF-8 text") from None

    def decoded(self, form: str) -> Any:
        if form not in self._decoded:
            if form == "json":
                self._decoded[form] = parse_json(self.text)
            elif form == "senml":
                self._decoded[form] = senml.records_in(self.decoded("json"), self._now)
            else:
                self._decoded[form] = (influx.lines_in if form == "influx" else separated.rows_in)(self.text)
        return self._decoded[form]


class Reader:
    def __init__(self, source: Source) -> None:
        self._source, self._numbers, self._json = source, Numbers(source), JsonValues(source)

    def read(self, message: Message) -> list[Reading]:
        """Raises `Absent` if a well-formed payload lacks the signal, and `PayloadError` for any other fault."""
        source = self._source
        if source.format == "influx":
            return influx.read(message.decoded("influx"), source, self._numbers)
        if source.format == "senml":
            return senml.read(message.decoded("senml"), source, self._numbers)
        if source.format != "csv":
            try:
                document = message.decoded("json")
            except PayloadError:
                if not (source.path or source.jsonpath):
                    return self._json.read(message.text, message.size)
                if source.format or not source.path.isdecimal() or message.text.startswith(("{", "[")):
                    raise
            else:
                return self._json.read(document, message.size)
        return separated.read(message.decoded("csv"), source, self._numbers)


def read(source: Source, payload: bytes, now: float) -> list[Reading]:
    """For a single payload. A `Reader` compiles its queries only once."""
    return Reader(source).read(Message(payload, now))
