"""Compiles this service's kernels, so that no request has to."""

import numpy as np

from rephase_services.transfer.firing import RECORD_LENGTH, Engine, fire
from rephase_services.transfer.gravity import Drag, Leg
from rephase_services.transfer.trials import Phasing


def warm_up() -> None:
    leg = Leg(0.0, np.array([7000.0, 0.0, 0.0, 0.0, 7.5, 0.0]), 1.0, Drag())
    leg.states(1.0)
    coast, engine, ahead = leg.coast(), Engine(1.0, 1.0, 1.0), (1.0, 0.0)
    fire(coast, leg.drag, engine, 1.0, ahead, ahead, coast, 0, np.empty(RECORD_LENGTH))
    move = Phasing(coast, coast, leg.drag, engine, 1.0, 2.0, 2.0, 1.0, 1.0, 1.0)
    move.fly(np.zeros((1, 4)), 1.0, 0)
