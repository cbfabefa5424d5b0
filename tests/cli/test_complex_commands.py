"""The commands on complex recordings, and on FIR channels with several inputs."""

import json

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile
from scipy.signal import lfilter

import sparsetap as st
from sparsetap.recordings import open_recording, read_recording
from sparsetap_service.cli.signal_files import signal_file

COUNT = 4000
TERMS = {"u[k-2]": 0.6 + 0.3j, "u[k-7]": -0.2j}
TAPS = np.array([0, 0, 0.6 + 0.3j, 0, 0, 0, 0, -0.2j])
RANDOM = np.random.default_rng(0)
TX, NOISE = RANDOM.normal(size=(2, 2 * COUNT)).view(complex)
RX = lfilter(TAPS, 1, TX) + 0.01 * NOISE
LEVEL = 0.01 * 2**0.5


def turning(offset, phase):
    return np.exp(1j * (phase + 2 * np.pi * offset * np.arange(1 - COUNT, 1)))


def large_terms(printed):
    terms = {name: complex(*np.atleast_1d(value)) for name, value in json.loads(printed.out)["terms"].items()}
    return {name: value for name, value in terms.items() if abs(value) > 0.02}


@pytest.fixture
def check(command, tmp_path):
    def call(y, u=TX, terms=TERMS, spec=None, **fields):
        spec = (spec or {"kind": "fir", "taps": 8}) | {"complex": True, "rate": 1e4}
        (tmp_path / "model.json").write_text(st.Model(spec, terms, **fields).to_json())
        np.savez(tmp_path / "new.npz", u=u, y=y)
        return json.loads(command("check", "model.json", "new.npz", "--json").out)

    return call


def test_check_leaves_a_coherent_recording_as_it_is(check):
    found = check(RX)
    assert (found["carrier_offset"], found["phase"], found["notes"]) == (0, 0, [])
    assert found["free_run"] == pytest.approx(np.sqrt(np.mean(abs(RX - lfilter(TAPS, 1, TX))[7:] ** 2)))


@pytest.mark.parametrize("offset", [0, 2e-5, -0.013])
def test_check_finds_the_carrier_offset_and_phase(check, offset):
    u, y = TX.copy(), RX * turning(offset, 2.0)
    u[500:503] = y[900:950] = np.nan
    found = check(y, u, carrier_offset=0.001)
    assert found["carrier_offset"] == pytest.approx(1e4 * offset, abs=0.002)
    assert found["phase"] == pytest.approx(2.0, abs=0.005)
    assert found["free_run"] == pytest.approx(LEVEL, rel=0.05)
    assert any("turned by +114.6°" in note for note in found["notes"])


@pytest.mark.parametrize(("delay", "word"), [(40, "late"), (-40, "early")])
def test_check_finds_them_at_another_delay_and_names_that(check, delay, word):
    found = check(np.roll(RX, delay) * turning(0.004, -1.0))
    assert (found["carrier_offset"], found["phase"]) == pytest.approx((40, -1), abs=0.01)
    assert found["verdict"] == "poor"
    assert any(f"4 ms {word}" in note for note in found["notes"]), found["notes"]


def test_check_leaves_the_receivers_level_still(check):
    found = check(RX * turning(0.004, 1.0) + 0.5j, terms=TERMS | {"1": 0.5j})
    assert found["free_run"] == pytest.approx(LEVEL, rel=0.05)


def test_check_finds_nothing_in_noise(check):
    found = check(NOISE)
    assert (found["carrier_offset"], found["verdict"]) == (0, "poor")


def test_check_of_a_model_that_reads_its_output(check):
    y = lfilter([0, 1], [1, -0.5j], TX) + 0.01 * NOISE
    spec = {"kind": "narmax", "y_lags": 1, "u_lags": 1, "degree": 1}
    found = check(y * turning(0.002, 1), terms={"y[k-1]": 0.5j, "u[k-1]": 1}, spec=spec)
    assert found["carrier_offset"] == pytest.approx(20, abs=0.01)
    assert found["free_run"] == pytest.approx(LEVEL, rel=0.05)


def test_a_real_model_refuses_a_complex_file(command, tmp_path):
    (tmp_path / "real.json").write_text(st.Model({"kind": "fir", "taps": 8}, {"u[k-2]": 1}).to_json())
    np.savez(tmp_path / "new.npz", u=TX, y=RX)
    for words in (["check", "real.json", "new.npz"], ["run", "new.npz", "--warm-start", "real.json"]):
        assert "is complex" in command(*words, status=1).err
        assert "--complex is given" in command(*words, "--complex", status=1).err


def written(tmp_path, name):
    signal = (1000 * RX).round()
    signal[5] = np.nan
    np.savez(tmp_path / "in.npz", u=TX, y=RX, fs=8000)
    with (
        open_recording(tmp_path / "in.npz") as recording,
        signal_file("residual", tmp_path / name, recording) as write,
    ):
        for block in np.array_split(signal, 3):
            write(block)
    return signal


@pytest.mark.parametrize(
    "name", ["e.npy", "e.csv", "e.cf32", "e.fc64", "e.sigmf", "e.sigmf-meta", "e.sigmf-data"]
)
def test_a_complex_signal_is_written_and_read_back(tmp_path, name):
    signal = written(tmp_path, name)
    np.testing.assert_array_equal(read_recording(tmp_path / name, tmp_path / name).y, signal)
    if "sigmf" in name:
        (theirs := sigmf.fromfile(tmp_path / name)).validate()
        np.testing.assert_array_equal(theirs.read_samples(), signal)
        assert theirs.sample_rate == 8000


def test_integers_and_sound_have_zero_for_a_missing_sample(tmp_path, capsys):
    parts = np.nan_to_num(written(tmp_path, "e.cs8")).view(float)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "e.cs8", np.int8), parts.clip(-128, 127))
    assert "clipped" in capsys.readouterr().err
    written(tmp_path, "e.wav")
    np.testing.assert_array_equal(wavfile.read(tmp_path / "e.wav")[1], parts.reshape(-1, 2))


def test_neither_file_of_a_recording_is_overwritten(command):
    command("example", ".")
    for name in ("rx.sigmf-data", "rx.sigmf-meta"):
        refused = command("run", "tx.sigmf-meta", "rx.sigmf-meta", "--residual", name, status=1)
        assert "one of the recordings" in refused.err


def test_run_on_raw_samples_gives_the_librarys_model_and_residual(command, tmp_path):
    u, y = TX.astype(np.complex64), RX.astype(np.complex64)
    u.tofile(tmp_path / "tx.cfile")
    y.tofile(tmp_path / "rx.iq")
    words = ["run", "tx.cfile", "rx.iq", "--taps", 16, "--residual", "e.npy", "--json"]
    assert "--datatype" in command(*words, status=1).err
    printed, online = command(*words, "--datatype", "cf32"), st.SparseTLS(taps=16, complex=True)
    np.testing.assert_allclose(np.load(tmp_path / "e.npy"), y - online.update(u, y), atol=1e-9)
    assert large_terms(printed) == pytest.approx(TERMS, abs=0.005)


def test_fit_on_columns_of_i_and_q_finds_the_offset(command, tmp_path):
    parts = np.c_[TX, RX * turning(0.002, 0)].view(float)
    np.savetxt(tmp_path / "link.csv", parts, delimiter=",", header="tx_i,tx_q,rx_i,rx_q", comments="")
    printed = command("fit", "link.csv", "--kind", "fir", "--json", "--out", "link.json")
    assert large_terms(printed) == pytest.approx(TERMS, abs=0.005)
    assert json.loads(printed.out)["carrier_offset"] == pytest.approx(0.002, rel=1e-3)
    assert json.loads(command("check", "link.json", "link.csv", "--json").out)["verdict"] == "good"
    report = command("fit", "link.csv", "--taps", 16).out
    assert "pass" in next(line for line in report.splitlines() if "e with u " in line)


@pytest.mark.parametrize("verb", ["run", "fit"])
@pytest.mark.parametrize("columns", [[], ["--u", 1, "--u", 2, "--y", 3]])
def test_each_input_has_its_own_delay_and_noise_ratio(command, tmp_path, verb, columns):
    y = 0.5 * np.roll(TX.real, 3) - 0.25 * np.roll(TX.imag, 102) + 0.01 * NOISE.real
    np.savez(tmp_path / "stereo.npz", u1=TX.real, u2=TX.imag, y=y)
    words = ["--taps", 8, "--delay", "0,100", "--noise-ratio", "1e4,null", "--json"]
    printed = command(verb, "stereo.npz", *columns, *words)
    assert large_terms(printed) == pytest.approx({"u1[k-3]": 0.5, "u2[k-102]": -0.25}, abs=0.01)
    spec = json.loads(printed.out)["spec"]
    assert (spec["delay"], spec["noise_ratio"]) == ([0, 100], [1e4, None])
