import math

import numpy as np
import pytest

from polycover import InputError
from polycover.datasets import make_penicillin


def one_batch(V, X, T, S, F, s_f, pH):
    """The published equations in their own symbols, one batch at a time."""
    P, CO2, H, RT = 0.0, 0.0, 10**-pH, 1.9872 * T
    arrhenius = 7e3 * math.exp(-5100 / RT) - 1e33 * math.exp(-5e4 / RT)
    for hour in range(1, 2501):
        dV = F - V * 2.5e-4 * (math.exp(5 * (373 - T) / 100) - 1)
        mu = 0.092 / (1 + 1e-10 / H + H / 7e-5) * S / (0.15 * X + S) * arrhenius
        mu_pp = 0.005 * S / (2e-4 + S + 10 * S * S)
        dX, dP = (mu - dV / V) * X, mu_pp * X - 0.04 * P - P * dV / V
        dS = -(mu / 0.45 + mu_pp / 0.9 + 0.014) * X + (F * s_f - S * dV) / V
        CO2 += 0.143 * dX + 4e-7 * X + 1e-4
        V, X, S, P = V + dV, X + dX, S + dS, P + dP
        if V > 180 or S < 0 or dP < 1e-11:
            return P, CO2, hour
    return P, CO2, 2500


def test_batches_follow_the_equations():
    X, Y = make_penicillin(40, noise=0)
    assert np.array([one_batch(*row) for row in X]) == pytest.approx(Y, rel=1e-6)


def test_noise_is_a_tenth_of_each_output():
    ratio = make_penicillin(1000).Y / make_penicillin(1000, noise=0).Y
    assert ratio.mean(axis=0) == pytest.approx([1] * 3, abs=0.01)
    assert ratio.std(axis=0) == pytest.approx([0.1] * 3, abs=0.01)


@pytest.mark.parametrize(("option", "value"), [("noise", np.nan), ("random_state", -1)])
def test_a_bad_option_is_named(option, value):
    with pytest.raises(InputError, match=option):
        make_penicillin(5, **{option: value})
