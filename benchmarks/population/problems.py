"""One problem for each seed: a system, an input, a noise, a change and flaws of the recording, mixed at random."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from . import excitations, systems
from .excitations import gaussian, log_uniform

TEST_SAMPLES = 4000
TAILS = (1, 2, 4, 8, 16)
"""Under a drift, the oracle fits whichever of these fractions of the recording is best in hindsight."""


@dataclass
class Problem:
    traits: list[str]
    """The first is the family: "channel" or "plant"."""
    system: systems.Channel | systems.Plant
    """As it is at the last sample."""
    u: np.ndarray
    y: np.ndarray
    clean: np.ndarray
    """`y` without noise or flaws."""
    changed_at: int | None
    """Of a jump."""
    test: tuple[np.ndarray, np.ndarray]
    """A fresh input, and the system's answer to it from rest."""
    rest: tuple[complex, complex]
    """The levels of the inputs and of the output before the test."""
    gain_unit: float
    """A gain of the recording over that of `system`."""
    oracle: float
    """The `miss` of a fit that is told the structure, the noise's colour, the timing, and what to leave out."""


def miss(simulated, true):
    """The root mean square error, as a share of the truth's standard deviation."""
    error = np.sqrt(np.mean(np.abs(simulated - true) ** 2)) / true.std()
    return float(error) if np.isfinite(error) else np.inf


class _Draw:
    """Builds a problem step by step, in units in which the signals have about unit power."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 0x5EED])
        self.is_channel = rng.random() < 0.6
        self.traits = ["channel" if self.is_channel else "plant"]
        self.is_complex = self.is_channel and self.has("complex", 0.25)
        self.inputs = int(rng.integers(2, 4)) if self.has("several inputs", 0.2) else 1
        self.samples = int(
            log_uniform(rng, 3000, 30_000) if self.is_channel else log_uniform(rng, 800, 10_000)
        )
        self.pace = 1.0 if self.is_channel else log_uniform(rng, 2, min(50, self.samples / 40))

    def has(self, trait, chance):
        if drawn := self.rng.random() < chance:
            self.traits.append(trait)
        return drawn

    def one_of(self, options):
        chosen = list(options)[self.rng.integers(len(options))]
        self.traits.append(getattr(chosen, "__name__", chosen))
        return chosen

    def system(self):
        rng = self.rng
        if self.is_complex and self.inputs == 1 and self.has("amplifier", 0.2):
            return systems.draw_amplifier(rng)
        if self.is_channel:
            kind = self.one_of(systems.CHANNELS)
            return systems.draw_channel(rng, kind, self.inputs, self.samples, self.is_complex)
        return systems.draw_plant(rng, self.one_of(systems.PLANTS), self.inputs, self.pace)

    def excitation(self):
        """What draws the inputs for a count of samples."""
        kinds = excitations.FOR_CHANNELS if self.is_channel else excitations.FOR_PLANTS
        kind = self.one_of(excitations.FOR_RADIOS if self.is_complex else kinds)
        sources = [kind(self.rng, self.pace, self.is_complex) for _ in range(self.inputs)]
        shared = self.rng.uniform(0.5, 3) if self.inputs > 1 and self.has("correlated inputs", 0.4) else 0.0

        def draw(count):
            own = np.column_stack([source(count) for source in sources])
            return (own + shared * sources[0](count)[:, None]) / np.hypot(1, shared)

        return draw

    def normalised(self, system, u):
        """With an output of unit power, and perhaps a curve."""
        size = system.respond(u).std()
        if self.is_channel:
            return replace(system, coef=system.coef / size, prior=system.prior / size**2)
        system = replace(system, gains=system.gains / size)
        if system.kind == "integrator" or self.rng.random() > 0.3:
            return system
        place = self.one_of(("input curve", "output curve")).split()[0]
        return replace(
            system, bent=place, curve=(self.rng.uniform(-0.15, 0.15), self.rng.uniform(0.01, 0.03))
        )

    def noise(self, count):
        """The output's, and the filter that whitens it."""
        whitener = np.array([1.0, -self.rng.uniform(0.5, 0.95) * self.has("coloured noise", 0.3)])
        noise = signal.lfilter([1], whitener, gaussian(self.rng, count, self.is_complex))
        return noise / noise.std() * log_uniform(self.rng, 0.005, 0.3), whitener

    def controlled(self, plant, set_point, noise):
        """The input under a PI controller that sees the noise, and moves `set_point` as an operator would."""
        numerator, denominator = plant.path(0)
        slowness = 3 * plant.delays[0] + self.pace
        is_integrator = plant.kind == "integrator"
        gain = (1 if is_integrator else self.pace) / plant.gains[0] / slowness
        law = gain * np.array([1, -np.exp(-1 / (6 * slowness if is_integrator else self.pace))])
        loop = np.polynomial.polynomial.polyadd(
            np.convolve([1, -1], denominator), np.convolve(law, numerator)
        )
        return signal.lfilter(np.convolve(law, denominator), loop, set_point - noise)[:, None]

    def change(self, system, u, first):
        """The system at the end, the output on the way there, and the row of any jump."""
        rng, rows = self.rng, np.arange(len(u)) - first
        if "closed loop" in self.traits or "integrator" in self.traits or rng.random() > 0.3:
            self.traits.append("steady")
            return system, system.respond(u), None
        if self.one_of(("jump", "drift")) == "jump":
            at, final = int(self.samples * rng.uniform(0.3, 0.6)), system.changed(rng, rng.uniform(0.3, 1))
            share = rows >= at
        else:
            at, final = None, system.changed(rng, rng.uniform(0.15, 0.5))
            share = np.maximum(rows, 0) / rows[-1]
        return final, (1 - share) * system.respond(u) + share * final.respond(u), at

    def as_timed(self, output):
        """As a receiver with a carrier or a clock of its own has it. Neither has any effect at the last sample."""
        before_last = np.arange(1 - len(output), 1)
        if self.is_complex and self.has("carrier offset", 0.35):
            offset = log_uniform(self.rng, 1e-5, 1e-2) * self.rng.choice([-1, 1])
            return output * np.exp(2j * np.pi * offset * before_last)
        smooth = {"band", "speech"} & {*self.traits}
        if smooth and not self.is_complex and self.has("clock drift", 0.2):
            times = np.arange(len(output)) - self.rng.uniform(-1e-4, 1e-4) * before_last
            return ndimage.map_coordinates(output, [times], order=5, mode="nearest")
        return output

    def spoil(self, u, y):
        """Puts flaws into both signals. Returns which outputs are no longer measurements."""
        rng, count, lost = self.rng, len(y), np.zeros(len(y), bool)
        if self.has("holes", 0.2):
            run = int(log_uniform(rng, 1, 100))
            lost |= np.repeat(rng.random(count // run + 1) < rng.uniform(0.01, 0.2), run)[:count]
            y[lost] = np.nan
        if self.has("input holes", 0.08):
            u[rng.integers(count, size=count // 500)] = np.nan
        if self.has("spikes", 0.2):
            places = rng.integers(count, size=count // 1000 + 1)
            y[places] += rng.uniform(10, 100, len(places)) * rng.choice([-1, 1], len(places))
            lost[places] = True
            u[rng.integers(count, size=rng.integers(3))] += 50
        if self.is_channel and self.has("second talker", 0.12):
            talk = slice(start := int(count * rng.uniform(0.3, 0.7)), start + count // 6)
            y[talk] += excitations.speech(rng, 1.0, False)(count // 6)
            lost[talk] = True
        return lost


def draw(seed):
    drawing = _Draw(seed)
    rng, samples = drawing.rng, drawing.samples
    system, excite = drawing.system(), drawing.excitation()
    # Half of the recordings begin in mid-run.
    first = samples // 8 * drawing.has("mid-run", 0.5)
    u = excite(first + samples)
    system, (noise, whitener) = drawing.normalised(system, u), drawing.noise(first + samples)
    steerable = (
        not drawing.is_channel and drawing.inputs == 1 and system.kind != "resonance" and not system.bent
    )
    if steerable and drawing.has("closed loop", 0.4):
        u = drawing.controlled(system, u[:, 0], noise)
    system, clean, changed_at = drawing.change(system, u, first)
    input_noise = 0.0
    if drawing.is_channel and "white" in drawing.traits and "amplifier" not in drawing.traits:
        input_noise = log_uniform(rng, 0.03, 0.3) * drawing.has("noisy input", 0.4)
    u = u + input_noise * gaussian(rng, u.shape, drawing.is_complex)

    timed = drawing.as_timed(clean)[first:]
    u_read, y_read = u[first:].copy(), timed + noise[first:]
    lost = drawing.spoil(u_read, y_read)

    test_u = excite(TEST_SAMPLES)
    test_y = system.respond(test_u)
    kept = np.where(np.append(np.ones(first, bool), lost), np.nan, clean + noise)
    tails = (
        [samples // part for part in TAILS] if "drift" in drawing.traits else [samples - (changed_at or 0)]
    )
    fits = (
        system.refit(u, np.where(np.arange(len(u)) < len(u) - tail, np.nan, kept), whitener, input_noise**2)
        for tail in tails
    )
    oracle = min(miss(fit.respond(test_u), test_y) for fit in fits)

    u_unit, y_unit = log_uniform(rng, 1e-3, 1e3), log_uniform(rng, 1e-3, 1e3)
    u_rest, y_rest = rng.uniform(-30, 30, 2) * (not drawing.is_complex and drawing.has("offsets", 0.5))
    return Problem(
        traits=drawing.traits,
        system=system,
        u=u_unit * (u_read + u_rest),
        y=y_unit * (y_read + y_rest),
        clean=y_unit * (timed + y_rest),
        changed_at=changed_at,
        test=(u_unit * (test_u + u_rest), y_unit * (test_y + y_rest)),
        rest=(u_unit * u_rest, y_unit * y_rest),
        gain_unit=y_unit / u_unit,
        oracle=oracle,
    )
