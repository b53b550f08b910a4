"""The paper's analytic states in one dimension, each of unit norm.

Every argument but `n` broadcasts. The paper's A is `center`; `k` is a wave number.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = float | NDArray[np.float64]


def oscillator(
    x: Real, t: Real, n: float, omega: Real, beta: Real, center: Real, k: Real, hbar_by_mass: Real
) -> Any:
    """Returns level n of an oscillator of inverse length β, displaced and kicked, in mω²x²/2.

    The paper's eq:4.04. In the phase, α² multiplies the first bracket only, unlike in print.
    """
    alpha2, beta2 = omega / hbar_by_mass, beta * beta
    alpha4, beta4 = alpha2 * alpha2, beta2 * beta2
    sin, cos = np.sin(omega * t), np.cos(omega * t)
    f = alpha4 * cos**2 + beta4 * sin**2
    xi = beta * (alpha2 * (x - center * cos) - k * sin) / np.sqrt(f)
    phase = (
        alpha2 * ((beta4 - alpha4) * x * x - k * k + beta4 * center * center) * sin * cos
        + 2 * (alpha4 * k * x * cos + beta4 * center * (k * sin - alpha2 * x) * sin)
    ) / (2 * f)
    # tan θ = (β²/α²) tan ωt. Its lead over ωt stays under π/2, so this θ is continuous.
    theta = omega * t + np.arctan((beta2 - alpha2) * sin * cos / (alpha2 * cos**2 + beta2 * sin**2))
    amplitude = np.sqrt(alpha2 * beta / np.sqrt(f)) * hermite_function(int(n), xi)
    return amplitude * np.exp(1j * (phase - (n + 0.5) * theta))


def free_packet(
    x: Real, t: Real, n: float, alpha: Real, center: Real, k: Real, hbar_by_mass: Real
) -> Any:
    """Returns the free Hermite-Gauss packet of eq:4.07, with the two 1/τ of its phase cancelled."""
    tau, offset = hbar_by_mass * t, x - center
    spread = alpha * alpha * tau
    widening = 1 + spread * spread
    xi = alpha * (offset - k * tau) / np.sqrt(widening)
    phase = (spread * (alpha * offset) ** 2 + 2 * k * offset - k * k * tau) / (2 * widening)
    amplitude = np.sqrt(alpha / np.sqrt(widening)) * hermite_function(int(n), xi)
    return amplitude * np.exp(1j * (phase - (n + 0.5) * np.arctan(spread)))


def hermite_function(n: int, xi: Any) -> Any:
    """Returns Hₙ(ξ) exp(-ξ²/2) at unit norm, by a recurrence in which nothing overflows."""
    previous, current = 0.0, np.pi**-0.25 * np.exp(-0.5 * xi * xi)
    for level in range(1, n + 1):
        following = np.sqrt(2 / level) * xi * current - np.sqrt((level - 1) / level) * previous
        previous, current = current, following
    return current
