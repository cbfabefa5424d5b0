"""`sparsetap send`: replay a recording into a running service."""

from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import sparsetap_client as remote

from . import options
from .file_options import FileOptions, rate_caveats, with_file_options
from .label_options import Labels, disagreements, labels_in, merged
from .model_options import ModelOptions, with_model_options
from .model_report import print_model
from .pacing import paced
from .terminal import progress_bar, say

if TYPE_CHECKING:
    from sparsetap import Model
    from sparsetap.specs import AnySpec


@with_file_options
@with_model_options()
def send(
    file: options.File,
    stream: Annotated[str, Option(metavar="ID", help="The stream. Created if it is missing.")],
    y_file: options.YFile = None,
    url: options.Url = remote.DEFAULT_URL,
    token: options.Token = None,
    mqtt: Annotated[
        str | None, Option(metavar="URL", help="Send through this broker, such as mqtt://localhost:1883.")
    ] = None,
    mqtt_prefix: Annotated[
        str, Option(metavar="TOPIC", envvar="SPARSETAP_MQTT_PREFIX", help="The service's topic prefix.")
    ] = "sparsetap",
    rate: Annotated[
        float | None,
        Option(metavar="HZ", help="Samples to send a second. Default: as fast as they are taken."),
    ] = None,
    *,
    model_options: ModelOptions,
    file_options: FileOptions,
    as_json: options.AsJson = False,
) -> None:
    """Replay a recording into a running service and print its model."""
    if rate is not None and not rate > 0:
        raise ValueError(f"--rate must be more than 0 samples a second, not {rate:g}")
    warm = model_options.read_warm_start()
    wanted = model_options.build_spec(file_options.u, warm)
    with ExitStack() as opened:
        client = opened.enter_context(remote.Client(url, token=token))
        sender = None
        if not model_options.given:  # A stream that exists is taken as it is, and by MQTT needs no HTTP.
            with suppress(remote.NotFound):
                sender = opened.enter_context(_connect(client, stream, mqtt, mqtt_prefix))
        # Read first, so that a bad file leaves no empty stream behind.
        if sender is not None:
            known = labels_in(_model_of(stream, client, sender).spec)
            recording = file_options.open(
                file, y_file, sender.inputs, like=known, whose="the stream", complex=sender.is_complex
            )
        else:
            wanted, recording = file_options.open_for(wanted, file, y_file, warm)
            wanted = model_options.timed(wanted, recording.rate)
            start = warm.to_dict() if warm else None
            _create(client, stream, wanted, start, labels_in(recording), strict=model_options.given)
            sender = opened.enter_context(_connect(client, stream, mqtt, mqtt_prefix))
        with recording, progress_bar("Sending", len(recording)) as advance:
            try:
                for part in paced(len(recording), rate):
                    sender.send(*recording.read(part.start, part.stop))
                    advance(part.stop)
                sender.flush()
            except remote.ClientError as error:
                done = f"{sender.acknowledged:,} of {len(recording):,}"
                raise remote.ClientError(f"stopped with {done} samples acknowledged: {error}") from None
        say(
            f'stream "{stream}" took all {len(recording):,} samples by {"MQTT" if mqtt else "WebSocket"}',
            "dim",
        )
        model = _model_of(stream, client, sender)
    if not as_json:  # A stream without labels keeps none, but its report can be in the recording's terms.
        model = model.labelled(**merged(labels_in(model.spec), labels_in(recording)))
    print_model(model, as_json, rate_caveats(recording) if model.spec.rate == recording.rate else ())


def _model_of(stream: str, client: "remote.Client", sender: "remote.Sender") -> "Model":
    from sparsetap import Model

    return Model.from_dict(sender.model if isinstance(sender, remote.MqttSender) else client.model(stream))


def _create(
    client: "remote.Client",
    stream: str,
    spec: "AnySpec",
    warm: dict[str, Any] | None,
    labels: Labels,
    *,
    strict: bool,
) -> None:
    """Create the stream if it is missing. One that exists is never changed: it may have learnt for months.

    If `strict`, one that exists must agree with the fields that `spec` was given.
    """
    from sparsetap import parse_spec

    try:
        existing = {"inputs": 1} | dict(parse_spec(client.status(stream)["model"]))
    except remote.NotFound:
        if spec.complex:
            say("a service compiles its filters for the first complex stream, which may take minutes", "dim")
        client.create(stream, spec, warm)
        say(f'created stream "{stream}"', "dim")
        # Labels are added afterwards, so that a program can still declare the stream by the spec alone.
        if labels != labels_in(spec):
            try:
                client.retune(stream, **labels)
            except remote.Refused as error:
                say(f"note: the service did not take the signals' rate, names and units: {error}", "yellow")
        return
    except remote.Unreachable as error:
        raise remote.Unreachable(
            f"{error}. Streams are created over HTTP: start `sparsetap serve`, or give its address with --url"
        ) from None
    if warm:
        client.create(stream, spec, warm)  # Refused, unless this is how the stream began.
    asked = spec.model_fields_set - {"auto"} if strict else set()
    if differing := [name for name, value in spec if name in asked and existing.get(name) != value]:
        has = ", ".join(
            f"no {name} given"
            if existing.get(name) is None and name != "noise_ratio"
            else f"{name} {existing.get(name)}"
            for name in differing
        )
        raise ValueError(
            f'stream "{stream}" exists already, with {has}. Leave out the model options to send to it as it '
            "is, or choose another --stream"
        )
    for note in disagreements(labels, merged(existing), "the stream"):
        say(f"note: {note}", "yellow")


def _connect(client: "remote.Client", stream: str, mqtt: str | None, prefix: str) -> "remote.Sender":
    try:
        return remote.MqttSender(mqtt, stream, prefix=prefix) if mqtt else client.sender(stream)
    except remote.NotFound as error:
        if not mqtt:
            raise
        raise remote.NotFound(f"{error}. The service needs the same --mqtt") from None
    except remote.Unreachable as error:
        if mqtt:
            raise
        raise remote.Unreachable(
            f"{error}. Start `sparsetap serve`, or give its address with --url"
        ) from None
