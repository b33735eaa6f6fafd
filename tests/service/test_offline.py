"""JNow needs neither the network nor tables that go stale."""

import warnings

import pytest
from astropy.coordinates import TETE, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from tests.service import messages
from tests.service.running import RunningDaemon

FUTURE = "2041-06-01 22:00:00"

# ZeroMQ has its own sockets, so this stops everything else, downloads included.
NO_NETWORK = """
import os, sys
def forbid(event, _):
    if event in ("socket.connect", "socket.getaddrinfo", "urllib.Request"):
        os._exit(9)
sys.addaudithook(forbid)
"""
SET_DATE = f"import time_machine; time_machine.travel('{FUTURE}+00:00').start()"


def apparent_place(position, time):
    with warnings.catch_warnings(), iers.conf.set_temp("auto_download", False):
        warnings.simplefilter("ignore")  # astropy rightly doubts its tables for that year
        with (
            iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
            iers.conf.set_temp("auto_max_age", None),
        ):
            seen = position.transform_to(TETE(obstime=Time(time, scale="tt")))
    return SkyCoord(seen.ra, seen.dec)


def test_jnow_frames_solve_offline_long_after_astropys_tables_end(tmp_path):
    truth = apparent_place(SkyCoord(83.8, -5.4, unit="deg"), FUTURE)
    fields = {"coords": "jnow", "ra_deg": truth.ra.deg, "dec_deg": truth.dec.deg}
    pixels = messages.image().pixels
    with RunningDaemon(tmp_path, prelude=NO_NETWORK + SET_DATE) as daemon:
        for message in (messages.raw(pixels, **fields), messages.fits_file(pixels, **fields)):
            result = daemon.ask(*message)
            assert result["time"].startswith("2041-06-01")
            offset = result["offset_east_arcsec"], result["offset_north_arcsec"]
            assert offset == pytest.approx((0, 0), abs=0.5)
        assert not daemon.status()["warnings"]
