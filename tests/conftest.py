import os
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--containers",
        action="store_true",
        help="Take the end-to-end services from our image and PostgreSQL, through Docker.",
    )


@pytest.fixture(scope="session")
def test_data():
    """The folder of real orbit, storm and target files, which are not part of the project."""
    folder = os.environ.get("REPHASE_TEST_DATA")
    if not folder:
        pytest.skip("REPHASE_TEST_DATA names no folder of real data files")
    if not Path(folder).is_dir():
        pytest.fail(f"REPHASE_TEST_DATA is {folder}, which is not a folder")
    return Path(folder).absolute()
