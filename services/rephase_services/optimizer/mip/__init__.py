"""The paper's integer program on OR-Tools. It shares no search with the auto engine."""

from rephase_services.optimizer.mip.backends import Backend
from rephase_services.optimizer.mip.mps import export_mps
from rephase_services.optimizer.mip.supervision import DEFAULT_MEMORY_BYTES, lp_bound, solve

__all__ = ["DEFAULT_MEMORY_BYTES", "Backend", "export_mps", "lp_bound", "solve"]
