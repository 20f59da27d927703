"""Run services: `python -m rephase_services NAME`, which users know as `rephase serve NAME`."""

import gc
import os

# Both are read when their libraries load. The services bring their own threads, so BLAS pools would
# only spin; gRPC's core writes lines that are not JSON.
_LIBRARY_DEFAULTS = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "GRPC_VERBOSITY": "NONE",
    "GRPC_ENABLE_FORK_SUPPORT": "0",
}

if __name__ == "__main__":
    # Imports make no garbage worth looking for. Collection resumes once the server is up.
    gc.disable()
    for name, default in _LIBRARY_DEFAULTS.items():
        os.environ.setdefault(name, default)

    from rephase_services.runtime.command import command

    command(prog_name="rephase serve")
