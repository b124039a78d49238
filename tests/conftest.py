import os

import pytest
from hypothesis import settings

from tests import radars, vancouver

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """Opens a RADARSAT-1 folder by name."""
    if not os.environ.get("BIGSAR_DATA"):
        pytest.skip("BIGSAR_DATA is not set")
    return vancouver.open_folder


@pytest.fixture(scope="session")
def ships():
    return radars.ships()


@pytest.fixture
def report(request):
    """Prints a measured figure, which `pytest -rP` shows."""
    return lambda **figures: print(request.node.name, *(f"{k}={v:.4g}" for k, v in figures.items()))
