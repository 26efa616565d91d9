"""Eqs. 1 and 2 written out literally, in float64, with Table I. Shares no code with the product."""

import numpy as np
from scipy.integrate import solve_ivp

MEANS = np.array([1e-4, 19.25, 13, 3.01e-3, 0.5, 1.58e-3, 0.5])
SPREADS = np.array([0.03, 0.03, 0.03, 0.10, 0.03, 0.15, 0.03])
UP, DOWN = (-1.1, 3e-6), (1.4, 30e-6)


def current(omega, voltage, parameters=MEANS):
    gamma, delta, alpha, beta = np.moveaxis(parameters, -1, 0)[3:]
    return omega * gamma * np.sinh(delta * voltage) + (1 - omega) * alpha * (
        1 - np.exp(-beta * voltage)
    )


def integrate_pulse(omega, voltage, width, parameters=MEANS):
    """The state and the energy after one pulse."""
    k, mu1, mu2 = parameters[:3]
    rate = k * (np.exp(-mu1 * voltage) - np.exp(mu2 * voltage))

    def slope(_, y):
        window = (1 - y[0]) ** 2 if voltage < 0 else y[0] ** 2
        return [window * rate * width, voltage * current(y[0], voltage, parameters)]

    end = solve_ivp(slope, (0, 1), [omega, 0], rtol=1e-10, atol=1e-14).y[:, -1]
    return end[0], end[1] * width
