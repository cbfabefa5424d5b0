"""The coordinate step against a brute-force search of the penalised quotient."""

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from sparsetap.online.fir.rayleigh import best_tap, penalised_tap
from tests.support.systems import complex_noise


@pytest.mark.parametrize("seed", range(6))
def test_step_is_the_minimum_of_the_penalised_quotient(seed):
    rng, zeros = np.random.default_rng(seed), 0
    for _ in range(100):
        column = rng.normal(size=12) * 10 ** rng.uniform(-1, 1)
        target = rng.normal() * column + rng.normal(size=12) * 10 ** rng.uniform(-2, 1)
        norm, penalty = 10 ** rng.uniform(-2, 1), rng.choice([0, 10 ** rng.uniform(-2, 3)])

        def objective(x, column=column, target=target, norm=norm, penalty=penalty):
            misfit = ((target - np.multiply.outer(x, column)) ** 2).sum(-1)
            return misfit / (x**2 + norm) + penalty * np.abs(x)

        sizes = np.geomspace(1e-6, 1e6, 3000)
        grid = np.concatenate([-sizes[::-1], [0], sizes])
        at = np.clip(objective(grid).argmin(), 1, len(grid) - 2)
        polished = minimize_scalar(objective, bounds=grid[[at - 1, at + 1]], options={"xatol": 1e-12})
        step = penalised_tap(column @ target, column @ column, target @ target, norm, penalty)
        assert objective(step) <= min(polished.fun, objective(grid).min()) * (1 + 1e-9)
        zeros += step == 0
    assert 0 < zeros < 60


@pytest.mark.parametrize("seed", range(3))
def test_complex_step_is_the_minimum_of_the_quotient_over_the_plane(seed):
    rng = np.random.default_rng(seed)
    grid = np.multiply.outer(np.geomspace(1e-4, 1e4, 200), np.exp(2j * np.pi * np.arange(60) / 60)).ravel()
    for _ in range(20):
        column, noise = complex_noise(rng, 12), complex_noise(rng, 12)
        target = complex_noise(rng, 1) * column + noise * 10 ** rng.uniform(-2, 1)
        norm = 10 ** rng.uniform(-2, 1)

        def objective(x, column=column, target=target, norm=norm):
            return (abs(target - np.multiply.outer(x, column)) ** 2).sum(-1) / (abs(x) ** 2 + norm)

        start = grid[objective(grid).argmin()]
        polished = minimize(
            lambda parts, f=objective: f(complex(*parts)), [start.real, start.imag], tol=1e-12
        )
        step = best_tap(
            np.vdot(column, target), np.vdot(column, column).real, np.vdot(target, target).real, norm
        )
        assert objective(step) <= polished.fun * (1 + 1e-9)


def test_an_exact_input_gives_the_soft_threshold():
    assert penalised_tap(-5.0, 2.0, 20.0, np.inf, 4.0) == pytest.approx(-1.5)
    assert penalised_tap(1.0, 2.0, 20.0, np.inf, 4.0) == 0
