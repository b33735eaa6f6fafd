import pytest

from tests.service.running import MAIN, RunningDaemon


@pytest.fixture
def daemon(shared_daemon):
    """With no result of an earlier test left to read."""
    shared_daemon.send({"frame_id": "fence"}, b"")
    while shared_daemon.receive()["frame_id"] != "fence":
        pass
    return shared_daemon


@pytest.fixture(scope="session")
def shared_daemon(tmp_path_factory):
    """One daemon for the tests that leave it as they found it."""
    cameras = {
        "main": MAIN,
        "main2": MAIN | {"algorithm": "opm-a"},
        "hasty": MAIN | {"budget_ms": 300, "search_radius_deg": 180},
        "blind": {"scale_arcsec_px": 10.3, "search_radius_deg": 180},
        "narrow": MAIN | {"search_radius_deg": 1},
    }
    limits = {"message_mb": 8, "queue_mb": 7, "megapixels": 5, "stars": 5000}
    with RunningDaemon(
        tmp_path_factory.mktemp("daemon"), cameras=cameras, limits=limits
    ) as running:
        yield running
