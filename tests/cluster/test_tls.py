"""TLS to NATS, under a private authority, with a certificate for the instance too."""

import asyncio
import subprocess

import pytest
from nats.errors import UnexpectedEOF

from sparsetap_service.settings import Settings, load
from sparsetap_service.store.jetstream.bus import Bus
from sparsetap_service.store.jetstream.tls import tls_advice
from tests.service.helpers import SPEC, frame
from tests.support.nats import Nats
from tests.support.servers import HOST, Service, eventually, require_tool


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pem")

    def issue(name, options):
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
        command = f"{request} -subj /CN={name} -keyout {name}.key -out {name}.pem {options}"
        subprocess.run(
            [require_tool("openssl"), *command.split()], cwd=folder, check=True, capture_output=True
        )

    for name in ("ca", "stranger"):
        issue(name, "-addext keyUsage=keyCertSign,digitalSignature")
    leaf = f"-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{HOST}"
    for name in ("node", "instance"):
        issue(name, leaf)
    (folder / "both.pem").write_text(
        "".join((folder / f"instance.{end}").read_text() for end in ("pem", "key"))
    )
    return folder


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, pem):
    """On the lines that the shipped configuration suggests."""
    with Nats(tmp_path_factory.mktemp("nats"), 1, {"#   tls {": "tls {", "/certs": str(pem)}) as nats:
        yield nats


def problem(url, pem, **files):
    """What the log and `/readyz` say of the first attempt to connect, or `None` if it succeeds."""

    async def run():
        bus = Bus(Settings(nats=url, **{f"nats_{key}": pem / name for key, name in files.items()}))
        connecting = asyncio.create_task(bus.connect())
        await asyncio.to_thread(eventually, lambda: bus.problem or connecting.done())
        if not connecting.cancel():
            connecting.result()
        found = bus.problem
        await bus.close()
        return found

    return asyncio.run(run())


def test_an_instance_with_a_certificate_serves_and_reconnects(tmp_path, guarded, pem):
    files = {"nats_ca": "ca.pem", "nats_certificate": "instance.pem", "nats_key": "instance.key"}
    settings = {name: pem / file for name, file in files.items()}
    with Service(
        tmp_path, nats=guarded.url.replace("nats:", "tls:"), nats_partitions=1, **settings
    ) as service:
        service.create("a", SPEC)
        assert service.send("a", frame(0, 10)) == {"samples": 10}
        (node,) = guarded.nodes
        assert [link["tls_version"] for link in node.report("connz")["connections"]] == ["1.3"]
        node.kill()
        node.start()
        assert service.wait().send("a", frame(10, 20)) == {"samples": 20}
        assert service.stop() == 0
        assert "Traceback" not in service.log, service.log


def test_the_key_may_be_in_the_certificates_file(guarded, pem):
    assert problem(guarded.url, pem, ca="ca.pem", certificate="both.pem") is None


@pytest.mark.parametrize(
    ("files", "setting"),
    [
        ({"certificate": "both.pem"}, "NATS_CA"),
        ({"ca": "stranger.pem", "certificate": "both.pem"}, "NATS_CA"),
        ({"ca": "ca.pem"}, "NATS_CERTIFICATE"),
        ({"ca": "ca.pem", "certificate": "stranger.pem", "key": "stranger.key"}, "NATS_CERTIFICATE"),
    ],
)
def test_a_refused_handshake_names_the_setting(guarded, pem, files, setting):
    assert f"SPARSETAP_{setting} " in problem(guarded.url, pem, **files)


@pytest.mark.parametrize("error", [BrokenPipeError(), ConnectionResetError(), UnexpectedEOF()])
def test_a_close_that_overtakes_the_refusal_names_the_setting_too(error):
    assert "SPARSETAP_NATS_CERTIFICATE " in tls_advice(error, unproven=True)
    assert tls_advice(error, unproven=False) == ""


def test_a_certificate_for_another_name_is_refused(guarded, pem):
    url = guarded.url.replace(HOST, "localhost")
    assert "mismatch" in problem(url, pem, ca="ca.pem", certificate="both.pem")


def test_tls_never_falls_back_to_the_clear(one_node, pem):
    assert "offers no TLS" in problem(one_node.url.replace("nats:", "tls:"), pem)
    assert "offers no TLS" in problem(one_node.url, pem, ca="ca.pem")


@pytest.mark.parametrize(
    ("files", "setting"),
    [
        ({"ca": "ca.key"}, "NATS_CA"),
        ({"certificate": "instance.pem"}, "NATS_KEY"),
        ({"certificate": "instance.pem", "key": "node.key"}, "NATS_CERTIFICATE"),
    ],
)
def test_a_file_that_cannot_be_used_is_named(guarded, pem, files, setting):
    with pytest.raises(OSError, match=f"SPARSETAP_{setting}"):
        problem(guarded.url, pem, **files)


def test_a_key_needs_its_certificate(pem):
    with pytest.raises(ValueError, match="nats_key needs nats_certificate"):
        load(nats_key=pem / "instance.key")
