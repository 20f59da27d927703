"""Compiles this service's kernels, so that no request has to."""

import numpy as np

from rephase_services.transfer.gravity import coast


def warm_up() -> None:
    coast(np.array([7000.0, 0.0, 0.0, 0.0, 7.5, 0.0]), np.ones(1), 1.0)
