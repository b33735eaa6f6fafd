import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def test_data():
    """The folder that holds `frames/` and `headers/`."""
    folder = os.environ.get("OPMD_TEST_DATA")
    if not folder:
        pytest.skip("set OPMD_TEST_DATA to the folder that holds frames/ and headers/")
    return Path(folder).resolve()
