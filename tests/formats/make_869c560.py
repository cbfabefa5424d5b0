"""How the samples in the folder `869c560` were made. It must be run with the code of that release:

    git worktree add ../released 869c560
    PYTHONPATH=../released/adaptive:../released/service:../released/clients python -m tests.formats.make_869c560

It needs Mosquitto. It refuses any other code, and a folder that exists: a sample is never made again.
"""

import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import sparsetap as st
from tests.support.servers import Mosquitto, Service, eventually
from tests.support.systems import BILINEAR, ECHOES, distance, fir_run, narx_run

RELEASE = "869c560"
FOLDER = Path(__file__).with_name(RELEASE)
FURTHER = 300
"""Samples recorded beyond each stored state. Too few for a filter that starts anew to catch up."""
PAPER = {"weight": 5.0, "low": 0.01, "high": 0.05}
CENTRES, WIDTH, HEIGHTS = [[0.0, -0.5], [0.3, 0.6]], 0.4, [0.9, -0.7]


def channel(length, seed, taps=ECHOES, **noise):
    return *fir_run(length, seed, taps, **noise), {f"u[k-{lag}]": gain for lag, gain in taps.items()}


def plant(length, seed, colour=0.0):
    return *narx_run(length, seed, colour=colour), BILINEAR | ({"e[k-1]": colour} if colour else {})


def bumpy_plant(length, seed):
    rng = np.random.default_rng(seed)
    u, y = rng.uniform(-1, 1, length), 0.02 * rng.normal(size=length)
    for k in range(1, length):
        apart = (np.array([y[k - 1], u[k - 1]]) - CENTRES) / WIDTH
        y[k] += 0.4 * y[k - 1] + 0.5 * u[k - 1] + np.exp(-0.5 * (apart**2).sum(axis=1)) @ HEIGHTS
    return u, y, {"y[k-1]": 0.4, "u[k-1]": 0.5, "rbf1": HEIGHTS[0], "rbf2": HEIGHTS[1]}


def recorded(u, y, true):
    """Rows of `u, y` that lose nothing when they are stored in single precision."""
    return np.column_stack([u, y]).astype(np.float32).astype(float), true


def carried_on(online, rows, true):
    """What the filter holds, and how it does on the rows that follow."""
    model = online.model().to_dict()
    errors = rows[:, 1] - online.update(*rows.T)
    return {
        "model": model,
        "true": true,
        "first_errors": float(np.sqrt(np.mean(errors[:20] ** 2))),
        "all_errors": float(np.sqrt(np.mean(errors**2))),
        "distance": distance(online.model().terms, true),
    }


def make_filters(folder):
    fir, narmax = {"kind": "fir", "taps": 32}, {"kind": "narmax", "degree": 2}
    room = {lag: (-1) ** lag * 0.93**lag for lag in range(1, 41)}
    noisy = {"noise": 0.05, "input_noise": 0.05}
    cases = {
        "paper-cyclic": (fir | {"penalty": PAPER}, channel(3000, 1, **noisy)),
        "paper-randomized": (
            fir | {"penalty": PAPER, "order": "randomized", "seed": 7},
            channel(3000, 2, **noisy),
        ),
        "dense": (fir | {"taps": 48}, channel(3000, 3, room, **noisy)),
        "delayed": (
            fir | {"delay": 100, "noise_ratio": None},
            channel(3000, 4, {103: 0.8, 120: -0.4}, noise=0.05),
        ),
        "noise-terms": (narmax | {"e_lags": 1}, plant(3000, 5, colour=0.5)),
        "gaussian": (
            {"kind": "narmax", "y_lags": 1, "u_lags": 1, "rbf": {"centres": CENTRES, "width": WIDTH}},
            bumpy_plant(3000, 6),
        ),
        "warm-fir": (fir, channel(3000, 7, **noisy)),
        "warm-narmax": (narmax, plant(3000, 8)),
    }
    expected, further = {}, {}
    for name, (spec, run) in cases.items():
        rows, true = recorded(*run)
        past, further[name] = rows[:-FURTHER], rows[-FURTHER:]
        if name.startswith("warm"):
            # Stored so soon after the start that nearly all it knows is the fit's evidence.
            fitted = st.fit(spec, *past[:-40].T)
            (folder / f"{name}.json").write_text(fitted.to_json())
            expected[f"{name}.json"] = carried_on(st.create(spec, warm_start=fitted), further[name], true)
            online, past = st.create(spec, warm_start=fitted), past[-40:]
        else:
            online = st.create(spec)
        online.update(*past.T)
        (folder / f"{name}.bin").write_bytes(online.checkpoint())
        expected[f"{name}.bin"] = carried_on(online, further[name], true)
    return expected, further


def fill_journals(service):
    """One stream with a checkpoint and a journal beyond it, and one with nothing but a journal."""

    def send(name, rows, start, stop):
        for at in range(start, stop, 100):
            u, y = rows[at : at + 100].T.tolist()
            service.send(name, {"u": u, "y": y, "seq": at})

    echoes, true_echoes = recorded(*channel(1900, 9))
    service.create("checkpointed", {"kind": "fir", "taps": 32})
    send("checkpointed", echoes, 0, 1000)
    assert service.stop() == 0  # An orderly stop writes the checkpoint.
    service.start()
    send("checkpointed", echoes, 1000, 1200)
    service.call("PATCH", "streams/checkpointed", {"model": {"forgetting": 0.995}})
    send("checkpointed", echoes, 1300, 1600)

    bilinear, true_bilinear = recorded(*plant(1200, 10))
    service.create("journal-only", {"kind": "narmax", "degree": 2})
    send("journal-only", bilinear, 0, 100)
    service.call("POST", "streams/journal-only/reset")
    send("journal-only", bilinear, 100, 900)
    service.call("PATCH", "streams/journal-only", {"paused": True})
    return {
        "checkpointed": (echoes[1600:], {"true": true_echoes, "next": 1600}),
        "journal-only": (bilinear[900:], {"true": true_bilinear, "next": 900}),
    }


def half_fill_joins(service, broker):
    """Every `u` has come, but only the first 20 of `y`, which is too few to learn the channel from."""
    streams = {}
    for seed, (name, join) in enumerate({"by-seq": {"seq": "at"}, "by-time": {"time": "at"}}.items(), 11):
        rows, true = recorded(*channel(20 + FURTHER, seed))
        first = 1_700_000_000 if "time" in join else 0
        mapping = join | {signal: {"topic": f"{name}/{signal}", "path": "value"} for signal in "uy"}
        mapping |= {"period": 1} if "time" in join else {}
        service.call("PUT", f"streams/{name}", {"model": {"kind": "fir", "taps": 32}, "mqtt": mapping})
        with broker.peer() as peer:
            for signal, values in (("u", rows[:, 0]), ("y", rows[:20, 1])):
                for at in range(0, len(values), 20):
                    reading = {"at": first + at, "value": values[at : at + 20].tolist()}
                    peer.publish(f"{name}/{signal}", json.dumps(reading)).wait_for_publish()
        eventually(lambda name=name: service.status(name)["samples"] == 20)
        streams[name] = rows[20:], {"true": true, "next": first + 20}
    return streams


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def make_killed_service(folder, scratch):
    with (
        Mosquitto(scratch / "broker") as broker,
        Service(scratch / "service", mqtt=broker.url, checkpoint_seconds=3600) as service,
    ):
        streams = fill_journals(service) | half_fill_joins(service, broker)
        expected = {
            name: facts | {"model": service.model(name), "status": service.status(name)}
            for name, (_, facts) in streams.items()
        }
        service.kill()
        with tarfile.open(folder / "killed.tar.xz", "w:xz") as archive:
            archive.add(service.data, "data", filter=anonymous)
    return expected, {name: rows for name, (rows, _) in streams.items()}


def require_code_of(release):
    code = Path(st.__file__).parent
    if subprocess.run(["git", "diff", "--quiet", release, "--", ":/"], cwd=code).returncode:
        sys.exit(f"the code in {code} is not that of {release}")


def main():
    require_code_of(RELEASE)
    FOLDER.mkdir()
    filters, further = make_filters(FOLDER)
    with tempfile.TemporaryDirectory() as scratch:
        streams, unsent = make_killed_service(FOLDER, Path(scratch))
    rows = {name: values.astype(np.float32) for name, values in (further | unsent).items()}
    np.savez_compressed(FOLDER / "further.npz", **rows)
    (FOLDER / "expected.json").write_text(
        json.dumps({"filters": filters, "streams": streams}, indent=1) + "\n"
    )


if __name__ == "__main__":
    main()
