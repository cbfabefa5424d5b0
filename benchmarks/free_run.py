"""Batch fits of every public plant recording with nothing given, scored by free-run error on samples not seen.

Least squares gets 3 lags of every signal. SysIdentPy's FROLS gets the same at degree 2, with its own order selection.
"""

import time
from typing import NamedTuple

import numpy as np

import sparsetap as st

from .common import heading, recording, row

LAGS, UNSCORED = 3, 50


class Case(NamedTuple):
    name: str
    train: tuple
    test: tuple
    known: int
    """Outputs of the test from which a simulation starts."""
    unit: float
    published: str = ""


def split(name, u, y, share, published=""):
    """The error is a share of the standard deviation of the part that is not fitted."""
    cut = int(share * len(y))
    return Case(name, (u[:cut], y[:cut]), (u, y), cut, y[cut:].std(), published)


def table(name, **options):
    path = recording(name)
    return path and np.loadtxt(path.read_text("latin1").splitlines(), **options)


def cases():
    csv = {"delimiter": ",", "skiprows": 1}
    if (data := table("silverbox.csv", usecols=(0, 1), **csv)) is not None:
        train = tuple(data[40650:105712].T)
        yield Case("Silverbox multisine, mV", train, tuple(data[105712:127400].T), UNSCORED, 1e-3, "0.301")
        yield Case("Silverbox arrow, mV", train, tuple(data[100:40575].T), UNSCORED, 1e-3, "0.26")
    if (data := table("tanks.csv", usecols=range(4), **csv)) is not None:
        yield Case("Cascaded tanks, V", tuple(data.T[::2]), tuple(data.T[1::2]), UNSCORED, 1, "0.191")
    train, test = table("buck-train.csv", **csv), table("buck-test.csv", **csv)
    if train is not None and test is not None:
        yield Case("Buck converter", tuple(train.T[1:]), tuple(test.T[1:]), UNSCORED, test[:, 2].std())
    for name, file, options, inputs, output, share in (
        ("Generator", "generator.csv", csv, 0, 1, 0.5),
        ("Two heaters", "heaters.csv", csv, slice(1, 3), 3, 0.6),
        ("Test house", "house.csv", csv | {"max_rows": 232}, slice(1, 4), 4, 0.7),
        ("Hair dryer", "dryer.dat", {}, 0, 1, 0.5),
        ("Gas furnace", "gas-furnace.csv", csv, 0, 1, 0.65),
        ("pH (simulated)", "pHdata.dat", {}, slice(1, 3), 3, 0.6),
        ("Winder", "winding.dat", {}, slice(0, 5), 5, 0.68),
        ("Coupled drives", "drives.csv", csv, 0, 1, 0.5),
        ("Hammer test", "hammer.lvm", {"skiprows": 22}, 0, 1, 0.5),
    ):
        if (data := table(file, **options)) is not None:
            yield split(name, data[:, inputs], data[:, output], share)
    if path := recording("battery.npz"):
        cell = np.load(path)
        test = cell["u_test"], cell["y_test"]
        yield Case("Battery", (cell["u"], cell["y"]), test, UNSCORED, test[1].std())


def by_sparsetap(spec, method):
    def fit(u, y):
        model = st.fit(spec(u), u, y, method)
        return len(model.terms), model.simulate

    return fit


def by_sysidentpy(u, y):
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS

    u = u.reshape(len(u), -1)
    lags = [list(range(1, LAGS + 1))] * u.shape[1] if u.shape[1] > 1 else LAGS
    peer = FROLS(ylag=LAGS, xlag=lags, basis_function=Polynomial(2), n_info_values=15)
    peer.fit(X=u, y=y[:, None])

    def simulate(u, known):
        start = len(known) - LAGS
        rest = peer.predict(X=u.reshape(len(u), -1)[start:], y=known[start:, None])[:, 0]
        return np.append(known[:start], rest)

    return len(peer.theta), simulate


def cell(fit, case):
    started = time.perf_counter()
    terms, simulate = fit(*case.train)
    seconds, (u, y) = time.perf_counter() - started, case.test
    try:
        with np.errstate(all="ignore"):
            error = np.sqrt(np.mean((simulate(u, y[: case.known]) - y)[case.known :] ** 2)) / case.unit
    except st.DivergenceError:
        error = np.inf
    return f"{f'{error:.3g}' if error < 1e3 else 'diverges'} ({terms:,}; {seconds:.1f} s)"


def main():
    def linear(u):
        return {"kind": "narmax", "y_lags": LAGS, "u_lags": LAGS, "inputs": u.size // len(u)}

    fits = {
        "sparsetap, nothing given": by_sparsetap(lambda u: {"auto": True}, "auto"),
        "Least squares": by_sparsetap(linear, "els"),
        "SysIdentPy": by_sysidentpy,
    }
    for fit in fits.values():  # So that no time includes compiling.
        fit(*np.random.default_rng(0).normal(size=(2, 300)).cumsum(axis=1))
    found = list(cases())
    heading("Free-run error (terms; time)", *fits, "Best published")
    for case in found:
        row(case.name, *(cell(fit, case) for fit in fits.values()), case.published)


if __name__ == "__main__":
    main()
