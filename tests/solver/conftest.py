import pytest

import opmd


@pytest.fixture(scope="session")
def solver():
    return opmd.Solver()
