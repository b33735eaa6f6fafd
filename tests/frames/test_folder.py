import gzip
import os
import sys

import pytest

from opmd.frames import Frame, FrameError
from opmd.frames.folder import Watcher, recorded_frames
from tests.frames.files import PIXELS, image_with, raster_bytes

FITS = image_with()


def taken(second):
    return image_with(f"DATE-OBS= '1970-01-01T00:00:{second}'")


def found(watcher, *times_s):
    return [(path.name, type(frame)) for now in times_s for path, frame in watcher.poll(now)]


def test_a_recording_is_ordered_by_its_headers_and_else_by_its_files_times(tmp_path):
    (tmp_path / "a.fits").write_bytes(taken(40))
    (tmp_path / "b.FIT.gz").write_bytes(gzip.compress(taken(10)))
    (tmp_path / "later").mkdir()
    (tmp_path / "later/c.png").write_bytes(raster_bytes(PIXELS, "PNG"))
    os.utime(tmp_path / "later/c.png", (20, 20))
    for name in ("notes.txt", ".hidden.fits", "a.solved.fits", "a.wcs", "d.fits.part"):
        (tmp_path / name).write_bytes(FITS)
    order = [(time, path.name) for time, path in recorded_frames(tmp_path)]
    assert order == [(10, "b.FIT.gz"), (20, "c.png"), (40, "a.fits")]


def test_only_new_frames_are_found_and_each_once(tmp_path):
    (tmp_path / "old.fits").write_bytes(FITS)
    watcher = Watcher(tmp_path)
    (tmp_path / "new.fits").write_bytes(FITS)
    assert found(watcher, 0) == []
    assert found(watcher, 1, 2) == [("new.fits", Frame)]
    (tmp_path / "new.fits").rename(tmp_path / "renamed.fits")
    assert found(watcher, 3, 4) == []


def test_a_frame_written_over_the_last_one_is_new(tmp_path):
    (path := tmp_path / "latest.fits").write_bytes(FITS)
    os.utime(path, (1, 1))
    watcher = Watcher(tmp_path)
    path.write_bytes(FITS)
    assert found(watcher, 0, 1) == [("latest.fits", Frame)]


def test_a_writer_that_pauses_is_waited_for(tmp_path):
    watcher = Watcher(tmp_path)
    (tmp_path / "slow.fits").write_bytes(FITS[:3000])
    assert found(watcher, 0, 1, 5) == []
    (tmp_path / "slow.fits").write_bytes(FITS)
    assert found(watcher, 6, 7) == [("slow.fits", Frame)]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists open files")
def test_a_file_of_full_size_is_not_finished_while_its_writer_has_it_open(tmp_path):
    watcher = Watcher(tmp_path)
    with (tmp_path / "filling.fits").open("wb", buffering=0) as file:
        file.write(FITS[:2880])
        file.truncate(len(FITS))
        assert found(watcher, 0, 1, 60) == []
    with (tmp_path / "filling.fits").open("rb"):
        assert found(watcher, 61) == [("filling.fits", Frame)]


def test_a_file_that_stays_unreadable_is_reported_once(tmp_path):
    watcher = Watcher(tmp_path)
    (tmp_path / "broken.fits").write_bytes(FITS[:3000])
    assert found(watcher, 0, 60, 120) == [("broken.fits", FrameError)]
