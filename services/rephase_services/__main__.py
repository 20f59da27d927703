"""Run services: `python -m rephase_services NAME`, which users know as `rephase serve NAME`."""

import gc
import os
import sys
from contextlib import suppress
from importlib import import_module

from rephase_services.runtime.companion import Companion

# Both are read when their libraries load. The services bring their own threads, so BLAS pools would
# only spin; gRPC's core writes lines that are not JSON.
_LIBRARY_DEFAULTS = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "GRPC_VERBOSITY": "NONE",
    "GRPC_ENABLE_FORK_SUPPORT": "0",
}


def _share_numba_with_a_worker() -> None:
    """A client's plan needs numba in both processes, so load it once and fork."""
    # numba would import these if it could, for features that no kernel uses.
    sys.modules["scipy"] = sys.modules["yaml"] = None  # type: ignore[assignment]
    import_module("rephase_services.compiled")

    from rephase_services.optimizer.workers.starting import fork_ahead
    from rephase_services.runtime.service import ServiceSettings

    with suppress(OSError):  # The optimizer then starts one in the usual way.
        fork_ahead(ServiceSettings().solver_memory_bytes)


def _fork_visibility(address: str) -> Companion | None:
    """Returns twice: in the fork, with nothing, and with the arguments of a visibility service."""
    import_module("rephase_services.visibility.servicer")
    if pid := os.fork():
        return Companion(pid)
    from rephase_services.optimizer.workers.starting import leave_forks

    leave_forks()
    sys.argv[1:] = ["visibility", "--embedded", "--listen", address]
    return None


if __name__ == "__main__":
    # Imports make no garbage worth looking for. Collection resumes once the server is up.
    gc.disable()
    for name, default in _LIBRARY_DEFAULTS.items():
        os.environ.setdefault(name, default)
    # A client asks for this only on Linux. Elsewhere, system libraries are not safe after a fork.
    is_forking = sys.argv[1:4] == ["all", "--embedded", "--visibility"]
    if is_forking:
        _share_numba_with_a_worker()

    from rephase_services.runtime.command import command

    companion = _fork_visibility(sys.argv[4]) if is_forking else None
    command(prog_name="rephase serve", obj=companion)
