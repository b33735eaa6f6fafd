import pytest

from benchmarks.deep_sky import deep_catalog


@pytest.fixture(scope="session")
def deep_sky():
    with deep_catalog() as path:
        yield path
