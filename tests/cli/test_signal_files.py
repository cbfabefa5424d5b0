"""`run --residual` and `--predicted`, read back by libraries that are not ours."""

import csv

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

import sparsetap as st
from sparsetap.recordings import read_recording

FIR = ("--taps", 8, "--noise-ratio", "null")


def predictions(u, y):
    return st.SparseTLS(8, noise_ratio=None).update(u, y)


def echo(count=4999):
    rng = np.random.default_rng(0)
    far = rng.uniform(-0.9, 0.9, count)
    return far, 0.5 * np.r_[0, 0, 0, far[:-3]] + 0.02 * rng.normal(size=count)


@pytest.mark.parametrize(
    ("name", "subtype", "full_scale", "step"),
    [
        ("mic.wav", "PCM_U8", 2**7, 2**-7),
        ("mic.wav", "PCM_16", 2**15, 2**-15),
        ("mic.wav", "PCM_24", 2**23, 2**-23),
        ("mic.flac", "PCM_24", 2**23, 2**-23),
        ("mic.wav", "PCM_32", 2**31, 2**-31),
        ("mic.wav", "FLOAT", 1, 1e-7),
        ("mic.wav", "DOUBLE", 1, 1e-15),
        ("mic.wav", "ULAW", 2**15, 0.04),
    ],
)
def test_a_wav_has_the_inputs_format_and_the_librarys_values(command, name, subtype, full_scale, step):
    for path, signal in zip(("far.wav", name), echo(), strict=True):
        soundfile.write(path, signal, 11025, subtype)
    command("run", "far.wav", name, *FIR, "--residual", "e.wav", "--predicted", "p.wav")
    stored, heard = read_recording("far.wav", name), soundfile.read(name)[0]
    residual = (stored.y - predictions(stored.u, stored.y)) / full_scale
    for path, expected in (("e.wav", residual), ("p.wav", heard - residual)):
        info = soundfile.info(path)
        assert (info.format, info.subtype, info.samplerate, info.frames) == ("WAV", subtype, 11025, 4999)
        assert soundfile.read(path)[0] == pytest.approx(expected.clip(-1, 1), abs=step)


def test_clipping_is_reported_and_does_not_wrap(command):
    far = (30000 * np.sign(echo()[0])).astype(np.int16)
    mic = np.r_[far[:-5], -far[-5:]]
    wavfile.write("far.wav", 8000, far)
    wavfile.write("mic.wav", 8000, mic)
    exact = np.rint(mic - predictions(far, mic))
    fitting = exact.clip(-32768, 32767)
    assert (clipped := (exact != fitting).sum()) >= 5
    done = command("run", "far.wav", "mic.wav", *FIR, "--residual", "e.wav")
    assert f" {clipped} sample(s) were clipped" in done.err
    np.testing.assert_array_equal(wavfile.read("e.wav")[1], fitting)


def test_missing_samples_keep_their_places(command, tmp_path):
    u, y = echo()
    y[[100, 3000]] = np.nan
    table = np.c_[np.arange(len(u)) / 100, u, y]
    np.savetxt("in.csv", table, delimiter=",", header="time (s),a,b (=1+1)", comments="")
    command("run", "in.csv", *FIR, "--residual", "e.csv", "--predicted", "p.npy")
    expected = predictions(u, y)
    np.testing.assert_array_equal(np.load("p.npy"), expected)
    heading, *rows = csv.reader((tmp_path / "e.csv").read_text().splitlines())
    assert heading == ["time (s)", "residual (=1+1)"]
    np.testing.assert_array_equal(np.array(rows, float), np.c_[table[:, 0], y - expected])
    assert (
        "2 missing sample(s) were written as silence"
        in command("run", "in.csv", *FIR, "--residual", "e.wav").err
    )
    rate, written = wavfile.read("e.wav")
    assert rate == 100
    assert written == pytest.approx(np.nan_to_num(y - expected), abs=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--residual e.mp3", ".wav, .csv or .npy"),
        ("--residual absent/e.csv", "no folder absent"),
        ("--residual plant.csv", "to be read"),
        ("--predicted link.csv", "to be read"),
        ("--residual e.csv --predicted ./e.csv", "both name"),
        ("--residual e.csv --predicted p.wav", "--sample-rate"),
        ("--residual e.wav --sample-rate 0.5", "cannot state a rate of 0.5 Hz"),
    ],
)
def test_a_bad_destination_is_refused_before_filtering(
    command, channel, tmp_path, monkeypatch, words, message
):
    monkeypatch.setattr(st.OnlineFilter, "update", lambda *_: pytest.fail("it began to filter"))
    (tmp_path / "link.csv").symlink_to("plant.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in command("run", "plant.csv", *FIR, *words.split(), status=1).err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_interrupted_run_leaves_the_earlier_file(command, channel, tmp_path, monkeypatch):
    def update(self, u, y, calls=iter([True, False])):  # noqa: B008
        if not next(calls):
            raise KeyboardInterrupt
        return y

    monkeypatch.setattr(st.OnlineFilter, "update", update)
    (tmp_path / "e.npy").write_text("earlier")
    command("run", "plant.csv", *FIR, "--residual", "e.npy", "--predicted", "p.csv", status=130)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["e.npy", "plant.csv"]
    assert (tmp_path / "e.npy").read_text() == "earlier"
