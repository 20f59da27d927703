"""Compile the named services' kernels into numba's cache: `python -m ...warming NAME...`."""

import importlib
import importlib.util
import sys


def warm_up(name: str) -> None:
    module = f"rephase_services.{name}.warm_up"
    if importlib.util.find_spec(module):
        importlib.import_module(module).warm_up()


if __name__ == "__main__":
    for service_name in sys.argv[1:]:
        warm_up(service_name)
