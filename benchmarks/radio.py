"""Complex channels beside liquid-dsp's equalisers, the cost of several inputs, and two measured radios."""

import time

import numpy as np
from scipy.signal import fftconvolve

import sparsetap as st

from . import liquid
from .common import decibels, heading, recording, row

SAMPLES, NOISE, OFFSET = 20_000, 0.03, 1e-4
CHANNELS = {"3 of 20": (20, 3), "20 of 20": (20, 20), "5 of 200": (200, 5), "200 of 200": (200, 200)}
STEPS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0)
FORGETTINGS = (0.9, 0.94, 0.97, 0.99, 0.999, 1.0)
LONGEST_RLS, RLS_SAMPLES = 20, 10
"""liquid-dsp's RLS costs the cube of the taps. With more than the first, it is only timed, over the second."""
AUTO = {"auto": True, "kind": "fir", "complex": True}


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def link(taps, active, inputs=1, common=0.0, samples=SAMPLES):
    """QPSK inputs that have a share of their power in `common`, their output of unit power, and its noise."""
    rng = np.random.default_rng([taps, active, inputs])
    shared, *own = 1j ** rng.integers(4, size=(inputs + 1, samples))
    u = np.sqrt(common) * shared + np.sqrt(1 - common) * np.array(own)
    responses = np.zeros((inputs, taps), complex)
    for response in responses:
        response[rng.permutation(taps)[:active]] = gaussian(rng, active)
    clean = fftconvolve(u, responses, axes=1).sum(0)[:samples]
    return u.T.squeeze(), clean / clean.std(), NOISE * gaussian(rng, samples)


def error_of(predicted, clean):
    """Over the second half, in dB."""
    return decibels(np.mean(abs(predicted - clean)[len(clean) // 2 :] ** 2))


def halves(spec, u, y):
    """The predictions, and the µs a sample of each half."""
    online, predicted, costs = st.create(spec), [], []
    for part in np.split(np.arange(len(y)), 2):
        start = time.process_time()
        predicted.append(online.update(u[part], y[part]))
        costs.append(1e6 * (time.process_time() - start) / len(part))
    return np.concatenate(predicted), costs


def ours(spec, u, y, clean):
    predicted, (early, late) = halves(spec, u, y)
    return f"{error_of(predicted, clean):.1f} ({early:.2g}, then {late:.2g})"


def theirs(kind, rates, u, y, clean, taps):
    """The least error of any of the `rates`, and the least cost."""
    affordable, errors, costs = kind == "eqlms" or taps <= LONGEST_RLS, [], []
    count = len(y) if affordable else RLS_SAMPLES
    for rate in rates if affordable else rates[-1:]:
        start = time.process_time()
        predicted, _ = liquid.equalise(kind, u[:count], y[:count], taps, rate)
        costs.append(1e6 * (time.process_time() - start) / count)
        errors.append(error_of(predicted, clean[:count]))
    return f"{np.nanmin(errors):.1f} ({min(costs):.2g})" if affordable else f"not run ({min(costs):,.0f})"


def equalisers():
    peers = {"eqlms": STEPS, "eqrls": FORGETTINGS} if liquid.load() else {}
    names = [f"liquid-dsp {kind[2:].upper()}" for kind in peers]
    heading("Active taps", "Carrier offset", *names, "sparsetap, taps told", "sparsetap, nothing given")
    for name, (taps, active) in CHANNELS.items():
        for offset in (0, OFFSET):
            u, clean, noise = link(taps, active)
            clean = clean * np.exp(2j * np.pi * offset * np.arange(SAMPLES))
            signals = u, clean + noise, clean
            cells = [theirs(kind, rates, *signals, taps) for kind, rates in peers.items()]
            row(name, offset or "none", *cells, ours(AUTO | {"taps": taps}, *signals), ours(AUTO, *signals))


def inputs():
    kinds = {"5 of 200 each": (5, 0.0), "200 of 200": (200, 0.0), "200 of 200, correlation 0.9": (200, 0.9)}
    heading("Inputs", *kinds)
    for count in (1, 2, 4, 8):
        cells = []
        for active, common in kinds.values():
            u, clean, noise = link(200, active, count, common, 2 * SAMPLES)
            cells.append(ours(AUTO | {"taps": 200, "inputs": count}, u, clean + noise, clean))
        row(count, *cells)


def removed(y, predicted):
    return f"{decibels(np.var(y) / np.mean(np.abs(y - predicted) ** 2)):.1f}"


def radios():
    heading("Recording, with nothing given", "dB removed", "Terms")
    spec = {"auto": True, "complex": True}
    if path := recording("amplifier.npz"):
        signals = np.load(path)
        model = st.fit(spec, signals["u"], signals["y"])
        simulated, settled = model.simulate(signals["u_test"]), slice(model.memory, None)
        row("A power amplifier", removed(signals["y_test"][settled], simulated[settled]), len(model.terms))
    if path := recording("full-duplex.npz"):
        signals, online = np.load(path), st.create(spec)
        predicted, last = online.update(signals["u"], signals["y"]), slice(-len(signals["y"]) // 10, None)
        row("A full-duplex radio", removed(signals["y"][last], predicted[last]), len(online.model().terms))


def main():
    for count, active in ((1, 5), (1, 200), (2, 200)):  # These load or compile every kernel that is timed.
        u, clean, noise = link(200, active, count, 0.9, SAMPLES // 2)
        turning = clean * np.exp(2j * np.pi * OFFSET * np.arange(len(clean)))
        halves(AUTO | {"taps": 200, "inputs": count}, u, turning + noise)
    equalisers()
    inputs()
    radios()


if __name__ == "__main__":
    main()
