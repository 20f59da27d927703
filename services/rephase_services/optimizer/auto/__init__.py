"""The `auto` engine: decomposition by satellite and by stage. See docs/solver.md."""

from rephase_services.optimizer.auto.solver import solve
from rephase_services.optimizer.auto.warm_up import is_compiled, warm_up

__all__ = ["is_compiled", "solve", "warm_up"]
