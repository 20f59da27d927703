import pytest

import rephase
from tests.end_to_end.client import small


@pytest.fixture(scope="session")
def scenario():
    return rephase.Scenario(**small.keys())


@pytest.fixture(scope="session")
def plan(client, scenario):
    return client.plan(scenario)
