"""One made-up recording, and ways to write it."""

from datetime import datetime, timedelta

import numpy as np

from sparsetap.recordings import read_upload

COUNT = 240
U, Y = np.random.default_rng(0).normal(size=(2, COUNT)).round(3)
TRUE = np.c_[U, Y]
NAMED = {"u": "valve", "y": "flow"}


def moments(form="%Y-%m-%d %H:%M:%S", start="2026-03-10 22:00", step=60.0):
    return [
        (datetime.fromisoformat(start) + timedelta(seconds=k * step)).strftime(form) for k in range(COUNT)
    ]


def rows(times=range(COUNT), form="{t},{u},{y}"):
    return [form.format(t=t, u=u, y=y, k=k) for k, (t, u, y) in enumerate(zip(times, U, Y, strict=False))]


def text(*parts):
    return "".join(
        f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part)
    ).encode()


def read(*parts, **options):
    return read_upload(text(*parts), **options)


def samples(recording):
    return np.c_[recording.u, recording.y]


def assert_samples(recording, expected=TRUE):
    np.testing.assert_allclose(samples(recording), expected, rtol=1e-9)


def without(lost, columns=slice(None)):
    expected = TRUE.copy()
    expected[lost, columns] = np.nan
    return expected


def said(recording):
    return " ".join(recording.notices)
