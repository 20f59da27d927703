"""A small nonlinear least-squares solver."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]

_MAX_ITERATIONS = 8
"""Only a guard: the closed-form guess is near the answer, where the problem is almost linear."""


def gauss_newton(
    residuals: Callable[[FloatArray], FloatArray], unknowns: FloatArray, difference: float
) -> FloatArray:
    """As `batched_gauss_newton`, for residuals that are found one trial at a time."""
    return batched_gauss_newton(
        lambda trials: np.array([residuals(trial) for trial in trials]), unknowns, difference
    )


def batched_gauss_newton(
    residuals: Callable[[FloatArray], FloatArray], unknowns: FloatArray, difference: float
) -> FloatArray:
    """Gauss-Newton with a backtracking line search and a forward-difference Jacobian.

    See Nocedal and Wright, Numerical Optimization (2006). It stops once a full step does what
    the linear model predicted. Using scipy's solver would add its import time to every plan.

    `residuals` gives (trial, residual) for (trial, unknown).
    """
    offsets = difference * np.eye(len(unknowns) + 1, len(unknowns), -1)
    for _ in range(_MAX_ITERATIONS):
        around = residuals(unknowns + offsets)
        current, jacobian = around[0], (around[1:] - around[0]).T / difference
        step = np.linalg.lstsq(jacobian, -current)[0]
        for fraction in (1, 1 / 2, 1 / 4, 1 / 16):
            trial = residuals((unknowns + fraction * step)[None])[0]
            if trial @ trial < current @ current:
                break
        else:
            break
        settled = fraction == 1 and np.linalg.norm(current + jacobian @ step - trial) < 0.05
        unknowns = unknowns + fraction * step
        if settled:
            break
    return unknowns
