"""The service's routes as methods. Specs, statuses and models are plain dicts, as in the service's JSON."""

import json
import time
from base64 import b64encode
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from itertools import cycle
from typing import Any, Protocol, Self, TypeVar
from urllib.parse import quote, urlsplit

import httpx
from numpy.typing import ArrayLike

from . import DEFAULT_URL
from .answers import Json, columns_of, dtype_of, parse_answer, parse_export, parse_outputs
from .errors import Refused, Unreachable
from .failover import Failover
from .outbox import BATCH, WINDOW, Outbox, as_rows
from .predictor import PREDICTIONS, Predictor, outputs_route, rows_to_predict
from .sender import RETRY, TIMEOUT, Sender
from .websocket import SILENCE, WebSocketLink
from .wire import Block, Outputs, encode_binary

SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
BINARY = {"content-type": "application/octet-stream"}

T = TypeVar("T")


class SpecObject(Protocol):
    """A spec from the library, which the client does not import."""

    def model_dump(self, *, mode: str) -> Json: ...


class Client:
    """A connection to the service at `url`. Methods raise `ClientError` with the service's own message.

    For a cluster, give several instances as a list or with commas between. When one fails, the next is used.
    """

    def __init__(
        self, url: str | Sequence[str] = DEFAULT_URL, *, timeout: float = TIMEOUT, token: str | None = None
    ) -> None:
        self._urls = [
            _address(one.strip()) for one in (url.split(",") if isinstance(url, str) else url or [""])
        ]
        self.url, self.has_spares = self._urls[0], len(self._urls) > 1
        if token and not (token.isascii() and token.isprintable()):
            raise ValueError("a token is made of printable ASCII characters")
        self._timeout, self.headers = timeout, {"Authorization": f"Bearer {token}"} if token else {}
        # Naming a transport turns off proxies from the environment, which would catch loopback too.
        self._http = httpx.Client(timeout=timeout, headers=self.headers, transport=httpx.HTTPTransport())

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def ready(self) -> bool:
        """Whether the service, or some instance of it, is up and has finished starting."""
        for url in self._in_turn():
            with suppress(httpx.TransportError):
                if self._http.get(f"{url}/readyz").is_success:
                    self.url = url
                    return True
        return False

    def create(
        self,
        stream: str,
        spec: Mapping[str, Any] | SpecObject,
        warm_start: Json | str | None = None,
        mqtt: Json | None = None,
        **options: float | str | None,
    ) -> Json:
        """Create a stream, from a model or a snapshot's id if one is given. The same again changes nothing.

        `options` are as for `configure`. It returns once the stream can learn, which for a service's first complex
        stream may take minutes.
        """
        body = {"model": _fields(spec), "warm_start": warm_start, "mqtt": mqtt, **options}
        status = self._call("PUT", stream_path(stream), json=body)
        while "compiling" in status.get("notices", {}):
            time.sleep(RETRY)
            status = self.status(stream)
        return status

    def configure(self, stream: str, **options: float | str | None) -> Json:
        """Set `stale_after`, in seconds or `None` for the default, or `publish_outputs`."""
        return self._call("PATCH", stream_path(stream), json=options)

    def try_mapping(
        self,
        mqtt: Json | None = None,
        *,
        payloads: Sequence[Any] | None = None,
        topic: str | None = None,
        **limits: float,
    ) -> Json:
        """The numeric fields of `payloads`, or of what the broker has on `topic`, and the rows that `mqtt` would give.

        A payload is bytes, a text or a JSON value, or a pair of a topic and one of those.
        `limits` are `seconds` and `messages`.
        """
        given = None if payloads is None else [_payload(entry) for entry in payloads]
        return self._call(
            "POST", "/v1/mappings/try", json={"mqtt": mqtt, "payloads": given, "topic": topic, **limits}
        )

    def streams(self) -> Iterator[Json]:
        """The status of every stream, fetched page by page."""
        return self._pages("streams")

    def status(self, stream: str) -> Json:
        return self._call("GET", stream_path(stream))

    def model(self, stream: str) -> Json:
        """The current model, which includes every acknowledged sample."""
        return self._call("GET", f"{stream_path(stream)}/model")

    def summary(self, stream: str | None = None, *, snapshot: str | None = None) -> Json:
        """Gain, delay, time constants, resonances and arrivals of a stream's model, or of a snapshot's."""
        return self._call("GET", f"{_model_path(stream, snapshot)}/summary")

    def responses(
        self,
        stream: str | None = None,
        *,
        snapshot: str | None = None,
        input: int | None = None,
        points: int | None = None,
    ) -> Json:
        """The step, impulse and frequency responses to one `input`, counted from 1, each of at most `points`."""
        query = _given(input=input, points=points)
        return self._call("GET", f"{_model_path(stream, snapshot)}/responses", params=query)

    def export(
        self,
        stream: str | None = None,
        format: str = "csv",
        *,
        snapshot: str | None = None,
        input: int | None = None,
    ) -> str:
        """The text of a model's export: "csv", "json", "c" or "scipy"."""
        query = _given(format=format, input=input)
        return self._request(parse_export, "GET", f"{_model_path(stream, snapshot)}/export", params=query)

    def events(self, stream: str) -> Iterator[Json]:
        """The stream's stored events, oldest first."""
        return self._pages("events", path=f"{stream_path(stream)}/events")

    def history(self, stream: str) -> Iterator[Json]:
        """The stream's past models, oldest first."""
        return self._pages("history", path=f"{stream_path(stream)}/history")

    def retune(self, stream: str, **changes: Any) -> Json:
        """Change fields of the spec, keeping what has been learnt."""
        return self._call("PATCH", stream_path(stream), json={"model": changes})

    def pause(self, stream: str) -> Json:
        return self._call("PATCH", stream_path(stream), json={"paused": True})

    def resume(self, stream: str) -> Json:
        return self._call("PATCH", stream_path(stream), json={"paused": False})

    def reset(self, stream: str) -> Json:
        """Forget everything that the stream has learnt."""
        return self._call("POST", f"{stream_path(stream)}/reset")

    def delete(self, stream: str) -> None:
        self._call("DELETE", stream_path(stream))

    def take_snapshot(self, stream: str) -> str:
        """Freeze the stream's model and state, and return the snapshot's id."""
        return str(self._call("POST", f"{stream_path(stream)}/snapshots")["id"])

    def snapshots(self, stream: str | None = None) -> Iterator[Json]:
        """Every snapshot's summary, or those taken of one stream."""
        return self._pages("snapshots", {} if stream is None else {"stream": stream})

    def snapshot(self, snapshot: str) -> Json:
        """The frozen model."""
        return self._call("GET", _path("snapshots", snapshot))

    def delete_snapshot(self, snapshot: str) -> None:
        self._call("DELETE", _path("snapshots", snapshot))

    def set_baseline(self, stream: str, snapshot: str | None = None, **limits: float) -> Json:
        """Watch a stream against a snapshot, or its present model. `limits` are relative changes, as in `gain=0.2`."""
        body = {"snapshot": snapshot or self.take_snapshot(stream)} | _given(limits=limits or None)
        return self._call("PUT", f"{stream_path(stream)}/baseline", json=body)

    def baseline(self, stream: str) -> Json:
        """Its `snapshot` and `limits`, how the `figures` have moved, and the `alerts`."""
        return self._call("GET", f"{stream_path(stream)}/baseline")

    def end_baseline(self, stream: str) -> None:
        self._call("DELETE", f"{stream_path(stream)}/baseline")

    def restore(self, stream: str, snapshot: str) -> Json:
        return self._call("POST", f"{stream_path(stream)}/restore", json={"snapshot": snapshot})

    def start_fit(
        self, stream: str, spec: Mapping[str, Any] | SpecObject | None = None, method: str = "auto"
    ) -> str:
        """Begin a batch fit of a stream's recent samples, and return the job's id."""
        body = {"stream": stream, "model": spec and _fields(spec), "method": method}
        return str(self._call("POST", "/v1/fits", json=body)["id"])

    def upload_fit(
        self,
        file: bytes,
        spec: Mapping[str, Any] | SpecObject,
        u: Sequence[str] = (),
        y: str | None = None,
        method: str = "auto",
        **options: str | float | Sequence[str],
    ) -> str:
        """Begin a batch fit of a file's content, whose columns `u` and `y` choose, and return the job's id.

        `options` say how to read it, such as `resample=10` or `missing=["-9999"]`.
        """
        columns = {"u": [u] if isinstance(u, str) else list(u)} | ({} if y is None else {"y": y})
        query = {"spec": json.dumps(_fields(spec)), "method": method, **columns, **options}
        return str(self._call("POST", "/v1/fits/upload", params=query, content=file)["id"])

    def upload_columns(self, file: bytes, **options: str | float | Sequence[str]) -> list[Json]:
        """The columns that `upload_fit` can choose from a file's content, read with the same `options`."""
        return list(self._call("POST", "/v1/fits/columns", params=options, content=file)["columns"])

    def fits(self) -> list[Json]:
        """Unfinished jobs and the latest ended ones."""
        return list(self._call("GET", "/v1/fits")["fits"])

    def fit(self, job: str) -> Json:
        """A job's state and progress, and in the end its `snapshot` or `error`."""
        return self._call("GET", _path("fits", job))

    def cancel_fit(self, job: str) -> Json:
        return self._call("DELETE", _path("fits", job))

    def send(self, stream: str, u: ArrayLike | None, y: ArrayLike) -> int:
        """Send samples as one HTTP request, and return the stream's count. For many, use `sender`."""
        payload = encode_binary(
            Block(as_rows(u, y, complex))
        )  # It is for the service to refuse complex ones.
        return int(
            self._call("POST", f"{stream_path(stream)}/samples", content=payload, headers=BINARY)["samples"]
        )

    def predict(self, stream: str, u: ArrayLike | None, y: ArrayLike | None = None) -> Outputs:
        """As `send`, but return the samples' predictions and residuals. For block after block, use `predictor`."""
        payload = encode_binary(Block(rows_to_predict(u, y, complex)))
        path = f"{stream_path(stream)}/{PREDICTIONS}"
        return self._request(parse_outputs, "POST", path, content=payload, headers=BINARY)

    def predictor(self, stream: str) -> Predictor:
        """A WebSocket that answers each block of samples with its predictions and residuals."""
        spec, connect = self.status(stream)["model"], self._sockets(f"{stream_path(stream)}/{PREDICTIONS}")
        return Predictor(connect, columns_of(spec), self._timeout, dtype_of(spec))

    def recent_outputs(self, stream: str, last: int = 1000) -> Json:
        """`u`, `y`, `predicted` and `residual` of the last samples that the stream holds, numbered from `first`."""
        return self._call("GET", f"{stream_path(stream)}/outputs", params={"last": last})

    def outputs(
        self, stream: str, *, first: int | None = None, timeout: float | None = None
    ) -> Generator[Outputs, None, None]:
        """Predictions and residuals from sample `first` on, or the next, until none has come for `timeout` seconds."""
        first = self.status(stream)["samples"] if first is None else first
        failover, run = Failover(self.has_spares, self._timeout), None
        urls = self.socket_urls(stream_path(stream))
        while True:
            url = f"{next(urls)}/{outputs_route(run, first)}"
            with failover.attempt(), closing(self._link(url)) as link:
                failover.connected()
                while (message := link.message(timeout)) is not None:
                    run, first = (outputs := parse_outputs(message)).cursor
                    yield outputs
                return
            time.sleep(RETRY)

    def sender(self, stream: str, *, batch: int = BATCH, window: int = WINDOW) -> Sender:
        """Open a WebSocket for sending samples, `batch` to a block, with `window` blocks on their way."""
        outbox = self.outbox(stream, batch, window)
        connect = self._sockets(f"{stream_path(stream)}/samples")
        return Sender(connect(), outbox, self._timeout, connect)

    def outbox(self, stream: str, batch: int, window: int) -> Outbox:
        """The accounts for a new sender to a stream."""
        status = self.status(stream)
        if status["paused"]:
            raise Refused(f'stream "{stream}" is paused; resume it before sending')
        spec = status["model"]
        return Outbox(status["samples"], columns_of(spec), batch=batch, window=window, dtype=dtype_of(spec))

    def updates(self, stream: str, *, timeout: float | None = None) -> Generator[Json, None, None]:
        """Messages such as `{"type": "model", "model": ...}`, until none has come for `timeout` seconds."""
        self.status(stream)  # A missing stream is then `NotFound`, as it is everywhere else.
        connect = self._sockets(f"{stream_path(stream)}/updates")
        failover = Failover(self.has_spares, self._timeout)
        while True:
            with failover.attempt(), closing(connect()) as link:
                failover.connected()
                while (message := link.answer(timeout)) is not None:
                    yield message
                return
            time.sleep(RETRY)

    def socket_urls(self, path: str) -> Iterator[str]:
        """One for each attempt to connect, without end."""
        return cycle("ws" + url.removeprefix("http") + path for url in self._in_turn())

    def _sockets(self, path: str) -> Callable[[], WebSocketLink]:
        urls = self.socket_urls(path)
        return lambda: self._link(next(urls))

    def _link(self, url: str) -> WebSocketLink:
        return WebSocketLink(url, self._timeout, self.headers, self.has_spares)

    def _in_turn(self) -> list[str]:
        """The instance in use, and then the others."""
        at = self._urls.index(self.url) if self.url in self._urls else 0
        return [self.url, *self._urls[at + 1 :], *self._urls[:at]]

    def _pages(self, kind: str, query: Mapping[str, str] | None = None, path: str = "") -> Iterator[Json]:
        params = dict(query or {})
        while True:
            page = self._call("GET", path or f"/v1/{kind}", params=params)
            yield from page[kind]
            if page["next"] is None:
                return
            params["after"] = page["next"]

    def _call(self, method: str, path: str, **request: Any) -> Json:
        return self._request(parse_answer, method, path, **request)

    def _request(self, parse: Callable[[bytes, int], T], method: str, path: str, **request: Any) -> T:
        urls, unanswered = self._in_turn(), list[str]()
        # A read can be asked of the next instance, so it waits briefly at each, and only then at length.
        brief = [(url, min(self._timeout, SILENCE)) for url in urls if method == "GET" and self.has_spares]
        for url, seconds in (*brief, *((url, self._timeout) for url in urls)):
            try:
                response = self._http.request(method, url + path, timeout=seconds, **request)
                return parse(response.content or b"{}", response.status_code)
            except (httpx.RequestError, httpx.InvalidURL) as error:
                unanswered += [url] * (url not in unanswered)
                failure = Unreachable(
                    f"no answer from a sparsetap service at {' or '.join(unanswered)}: {error}"
                )
                unsent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            except Unreachable as error:
                failure, unsent = error, False
            self.url = urls[(urls.index(url) + 1) % len(urls)]
            if not unsent and method != "GET":  # It may have taken effect.
                break
        raise failure


def _address(url: str) -> str:
    parts = urlsplit(url if "://" in url else f"http://{url}")
    if parts.scheme not in SCHEMES or not parts.hostname or parts.port == 0 or parts.username:
        raise ValueError(f"a service's address looks like {DEFAULT_URL}")
    return f"{SCHEMES[parts.scheme]}://{parts.netloc}{parts.path.rstrip('/')}"


def _fields(spec: Mapping[str, Any] | SpecObject) -> Json:
    return dict(spec) if isinstance(spec, Mapping) else spec.model_dump(mode="json")


def _given(**query: object) -> Json:
    return {name: value for name, value in query.items() if value is not None}


def _model_path(stream: str | None, snapshot: str | None) -> str:
    if (stream is None) == (snapshot is None):
        raise ValueError("give either a stream or a snapshot")
    return _path("snapshots", snapshot or "") if stream is None else stream_path(stream)


def _payload(entry: Any) -> Json:
    topic, payload = entry if isinstance(entry, tuple) else (None, entry)
    content = {"base64": b64encode(payload).decode()} if isinstance(payload, bytes) else {"payload": payload}
    return {"topic": topic} | content


def _path(kind: str, name: str) -> str:
    # These would be read as part of the route however they were quoted.
    if name in ("", ".", "..") or "/" in name:
        raise ValueError(f"{name!r} cannot be an id")
    return f"/v1/{kind}/{quote(name, safe='')}"


def stream_path(name: str) -> str:
    return _path("streams", name)
