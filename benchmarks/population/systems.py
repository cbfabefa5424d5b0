"""Systems whose truth is known. Each responds from rest, and can fit itself to data as an oracle would.

`u` has a column for each input. In `refit`, NaN marks the outputs to leave out, and `noise` is the filter that whitens
the output's noise.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, signal

from ..common import delayed
from .excitations import gaussian, log_uniform


@dataclass(frozen=True)
class Channel:
    lags: list[np.ndarray]
    """Of each input."""
    coef: np.ndarray
    """For those lags, input by input."""
    prior: np.ndarray
    """The variance from which each was drawn."""
    compression: complex = 0.0
    """An amplifier before the channel adds this times u |u|²."""
    level: complex = 0.0

    def _driven(self, u):
        return u + self.compression * u * np.abs(u) ** 2

    def _by_input(self):
        return zip(self.lags, np.split(self.coef, np.cumsum([len(own) for own in self.lags])), strict=False)

    def respond(self, u):
        total = np.full(len(u), self.level, u.dtype)
        for column, (lags, coef) in zip(self._driven(u).T, self._by_input(), strict=True):
            taps = np.zeros(lags.max() + 1, coef.dtype)
            taps[lags] = coef
            total += signal.fftconvolve(column, taps)[: len(u)]
        return total

    def refit(self, u, y, noise, input_noise):
        """The posterior mean, with the input's noise made up for."""
        columns = np.hstack([delayed(*pair) for pair in zip(self._driven(u).T, self.lags, strict=True)])
        table = np.column_stack([columns, np.ones(len(y)), y])
        table = table[1:] + noise[1] * table[:-1]
        table = table[np.isfinite(table[:, -1])]
        products = table.conj().T @ table
        variance = np.var(table[:, -1] - table[:, :-2] @ self.coef)
        added = variance / self.prior - len(table) * input_noise
        solved = linalg.solve(products[:-1, :-1] + np.diag(np.append(added, 0)), products[:-1, -1])
        return replace(self, coef=solved[:-1], level=solved[-1])

    def changed(self, rng, size):
        move = gaussian(rng, len(self.coef), np.iscomplexobj(self.coef)) * np.sqrt(self.prior)
        return replace(self, coef=self.coef + size * move * linalg.norm(self.coef) / linalg.norm(move))

    def figures(self, model, unit):
        """The truth, the value and the stated error of the first input's strongest taps. `unit` scales a gain."""
        if self.compression or model.spec.kind != "fir":
            return []
        (lags, coef), name = next(self._by_input()), "u" if len(self.lags) == 1 else "u1"
        strongest = np.argsort(-np.abs(coef))[:4]
        terms = {f"{name}[k-{lags[i]}]".replace("-0]", "]"): unit * coef[i] for i in strongest}
        return [(true, model.terms.get(term), model.errors.get(term)) for term, true in terms.items()]


def _echoes(rng, room):
    count = rng.integers(1, 9)
    lags = np.unique(rng.integers(0, int(log_uniform(rng, 16, room)), count))
    return lags, 10 ** rng.uniform(-2, 0, len(lags))


def _clusters(rng, room):
    """A few arrivals that fall between samples, or ring briefly."""
    starts, width = rng.integers(0, int(log_uniform(rng, 32, room)), rng.integers(1, 4)), rng.integers(4, 16)
    lags = np.unique(starts[:, None] + np.arange(width))
    since = np.min(np.where(lags >= starts[:, None], lags - starts[:, None], width), axis=0)
    return lags, np.exp(-5 * since / width)


def _reverberation(rng, room):
    lags = np.arange(int(log_uniform(rng, 32, min(room, 700))))
    return lags, np.exp(-rng.uniform(2, 9) * lags / len(lags))


CHANNELS = {"echoes": _echoes, "clusters": _clusters, "reverberation": _reverberation}


def draw_channel(rng, kind, inputs, samples, is_complex):
    room = max(samples // (16 * inputs), 40)
    shapes = [CHANNELS[kind](rng, room) for _ in range(inputs)]
    lags = [own + int(log_uniform(rng, 1, room)) - 1 for own, _ in shapes]
    prior = np.concatenate([variances for _, variances in shapes])
    return Channel(lags, gaussian(rng, len(prior), is_complex) * np.sqrt(prior), prior)


def draw_amplifier(rng):
    lags = np.arange(rng.integers(1, 5))
    prior = 0.1**lags
    coef = np.append(1.0, gaussian(rng, len(lags) - 1, True)) * np.sqrt(prior)
    return Channel([lags], coef, prior, -rng.uniform(0.02, 0.06) * np.exp(1j * rng.uniform(-1, 1)))


def _lag(constant):
    pole = np.exp(-1 / constant)
    return np.array([1 - pole]), np.array([1, -pole])


def _two_lags(slow, fast):
    return tuple(np.convolve(*pair) for pair in zip(_lag(slow), _lag(fast), strict=True))


def _resonance(period, damping):
    pole = np.exp((-damping + 1j * np.sqrt(abs(1 - damping**2))) / period)
    denominator = np.array([1, -2 * pole.real, abs(pole) ** 2])
    return np.array([denominator.sum()]), denominator


def _integrator():
    return np.ones(1), np.array([1.0, -1.0])


PLANTS = {"lag": _lag, "two lags": _two_lags, "resonance": _resonance, "integrator": _integrator}
"""Each gives the numerator and the denominator of a path with a gain, or a ramp, of 1."""


@dataclass(frozen=True)
class Plant:
    kind: str
    delays: list[int]
    """Each input's first lag."""
    gains: np.ndarray
    constants: np.ndarray
    """A row for each input: the arguments of its kind."""
    bent: str = ""
    """Where its curve is, if it has one: at the "input" or at the "output"."""
    curve: tuple[float, float] = (0.0, 0.0)
    """The coefficients of the square and the cube."""
    level: float = 0.0

    def path(self, input):
        numerator, denominator = PLANTS[self.kind](*self.constants[input])
        return np.pad(self.gains[input] * numerator, (self.delays[input], 0)), denominator

    def _through(self, place, x):
        return x + self.curve[0] * x**2 + self.curve[1] * x**3 if self.bent == place else x

    def respond(self, u):
        driven = self._through("input", u)
        inner = sum(signal.lfilter(*self.path(i), column) for i, column in enumerate(driven.T))
        return self._through("output", inner) + self.level

    def refit(self, u, y, noise, input_noise):
        """Prediction error, from the true parameters."""
        cuts = np.cumsum([len(self.gains), self.constants.size, 2])

        def trial(parameters):
            gains, logs, curve, (level,) = np.split(parameters, cuts)
            constants = np.exp(logs).reshape(self.constants.shape)
            return replace(self, gains=gains, constants=constants, curve=tuple(curve), level=level)

        def errors(parameters):
            return np.nan_to_num(np.convolve(y - trial(parameters).respond(u), noise, "valid"))

        start = np.concatenate([self.gains, np.log(self.constants).ravel(), self.curve, [0.0]])
        return trial(optimize.least_squares(errors, start, x_scale="jac", max_nfev=20).x)

    def changed(self, rng, size):
        return replace(self, gains=self.gains * (1 + size) ** rng.choice([-1, 1]))

    def figures(self, model, unit):
        """The truth, the value and the stated error of the first input's gain, or its ramp."""
        if self.bent:
            return []
        summary, name = model.summary(1), "ramp" if self.kind == "integrator" else "gain"
        return [(unit * self.gains[0], summary[name], summary["errors"][name])]


def draw_plant(rng, kind, inputs, pace):
    """`pace` is about its time constant, in samples."""
    slow = pace * rng.uniform(0.7, 1.4, inputs)
    columns = {
        "lag": [slow],
        "two lags": [slow, slow * rng.uniform(0.08, 0.6, inputs)],
        "resonance": [slow, 10 ** rng.uniform(-1.8, -0.5, inputs)],
        "integrator": [],
    }[kind]
    delays = [int(log_uniform(rng, 1, 2 * pace + 2)) for _ in range(inputs)]
    gains = rng.uniform(0.4, 1, inputs) * rng.choice([-1, 1], inputs)
    return Plant(kind, delays, gains, np.reshape(columns, (-1, inputs)).T)
