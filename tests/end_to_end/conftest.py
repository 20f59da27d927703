import dataclasses

import pytest

import rephase
from tests.processes import addresses_of, three_services


@pytest.fixture(scope="session")
def services(request):
    """The Addresses of the three services, each running alone."""
    if request.config.getoption("--containers"):
        from tests.end_to_end.containers import three_containers

        with three_containers() as addresses:
            yield addresses
    else:
        with three_services() as running:
            yield addresses_of(running)


@pytest.fixture(scope="session")
def client(services):
    with rephase.Client(**dataclasses.asdict(services)) as opened:
        yield opened
