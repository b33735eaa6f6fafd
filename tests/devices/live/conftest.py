from contextlib import ExitStack

import pytest

from tests.devices.live.observatory import Observatory


@pytest.fixture
def observatory(tmp_path):
    """Call it with a kind of simulator. Everything it starts is stopped afterwards."""
    with ExitStack() as stack:
        yield lambda kind: Observatory(stack, tmp_path, kind)
