import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from opmd.catalog import Catalog, CatalogError
from opmd.catalog.build import build_catalog
from opmd.catalog.write import STAR, write_catalog
from tests.frames.files import table_bytes


@pytest.fixture
def small_pieces(monkeypatch):
    """A few thousand stars then cross every boundary that millions would."""
    monkeypatch.setattr("opmd.catalog.spool.RUN_ROWS", 700)
    monkeypatch.setattr("opmd.catalog.spool.RANGE_ROWS", 300)
    monkeypatch.setattr("opmd.formats.tables.CHUNK_ROWS", 500)
    monkeypatch.setattr("opmd.catalog.build.embedded_stars", lambda: np.zeros(1, STAR))


def scattered(count, seed=0):
    rng, stars = np.random.default_rng(seed), np.zeros(count, STAR)
    stars["ra_deg"] = rng.uniform(0, 360, count)
    stars["dec_deg"] = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    stars["mag"] = 10 + rng.permutation(count) / 1000
    return stars


def everything(path, epoch_year=None):
    return Catalog(path).brightest(0, 0, 180, 10**6, epoch_year)


def test_stars_written_in_pieces_are_each_found_in_their_place(tmp_path, small_pieces):
    stars = scattered(5000)
    stars["pm_north"] = stars["mag"]
    write_catalog(tmp_path / "a.cat", np.array_split(stars, 7), epoch_year=2000, description="")
    catalog = Catalog(tmp_path / "a.cat")
    for ra, dec, mag, *_ in stars[::5].tolist():
        (found,) = catalog.brightest(ra, dec, 1e-4, 5, epoch_year=3000)
        np.testing.assert_allclose(found, (ra, dec + mag / 3600, mag), atol=1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["a.cat"]


def test_a_version_1_file_still_opens():
    catalog = Catalog(Path(__file__).with_name("version-1.cat"))
    found = catalog.brightest(0, 0, 180, 5, epoch_year=2100)
    np.testing.assert_allclose(found, [[10, 20, 1.5], [350, -60.1, 9.25]], atol=1e-6)


def test_stars_of_one_magnitude_are_all_kept(tmp_path):
    stars = scattered(3000)
    stars["mag"] = 12
    write_catalog(tmp_path / "a.cat", [stars], epoch_year=2000, description="")
    assert len(everything(tmp_path / "a.cat")) == 3000


def test_overlapping_sources_merge_across_the_edges_of_pieces(tmp_path, small_pieces):
    stars = Table(scattered(3000))["ra_deg", "dec_deg", "mag"]
    stars["dec_deg"] = 0.05 * np.rint(stars["dec_deg"] / 0.05 * 0.02) + 1e-4  # on zones' edges
    older = stars[1000:].copy()
    older["dec_deg"] -= 4 / 3600
    older["ref_epoch"] = 2000
    older["mag"][-1] = np.nan
    sources = [tmp_path / name for name in ("new.fits", "old.csv.gz", "again.fits")]
    sources[0].write_bytes(table_bytes(stars[:2000], "fits"))
    sources[1].write_bytes(gzip.compress(table_bytes(older, "ascii.csv")))
    sources[2].write_bytes(table_bytes(stars[:500], "fits"))
    steps = []
    tally = build_catalog(sources, tmp_path / "a.cat", progress=lambda *step: steps.append(step))
    assert (tally.rows, tally.unusable, tally.duplicates) == (4500, 1, 1500)
    found = everything(tmp_path / "a.cat")[1:, 2]
    np.testing.assert_allclose(found, np.sort(stars["mag"][:-1]), atol=1e-4)
    assert dict(steps) == {"Reading": 1, "Merging": 1, "Tiling": 1, "Writing": 1}


def test_a_bad_source_leaves_the_old_catalogue(tmp_path, small_pieces):
    (good := tmp_path / "good.csv").write_text("ra,dec,mag\n1,2,13\n")
    (bad := tmp_path / "bad.csv.gz").write_bytes(gzip.compress(good.read_bytes())[:-9])
    build_catalog([good], output := tmp_path / "a.cat")
    before = output.read_bytes()
    with pytest.raises(CatalogError, match=r"bad\.csv\.gz: the file is truncated"):
        build_catalog([good, bad], output)
    assert output.read_bytes() == before
    assert set(tmp_path.iterdir()) == {good, bad, output}


def test_a_source_is_never_overwritten(tmp_path):
    (source := tmp_path / "gaia.csv").write_text("ra,dec,mag\n1,2,13\n")
    with pytest.raises(CatalogError, match="exists and is not an opmd catalogue"):
        build_catalog([source], source)


# Positions at J2000 and yearly motions in arcseconds, from the Hipparcos catalogue.
@pytest.mark.parametrize(
    ("ra", "dec", "east", "north"),
    [
        pytest.param(269.4521, 4.6934, -0.80, 10.33, id="Barnard's Star"),
        pytest.param(77.9191, -45.0184, 6.51, -5.73, id="Kapteyn's Star"),
        pytest.param(178.2449, 37.7187, 4.00, -5.81, id="Groombridge 1830"),
        pytest.param(279.2347, 38.7837, 0.20, 0.29, id="Vega, which the index lacks"),
        pytest.param(37.9546, 89.2641, 0.04, -0.01, id="Polaris, likewise"),
    ],
)
def test_tycho_and_the_embedded_stars_hold_each_star_once(tycho2_catalog, ra, dec, east, north):
    stars = Catalog(tycho2_catalog).brightest(ra, dec, 0.06, 20)
    (star,) = stars[stars[:, 2] < stars[0, 2] + 2.5]
    moved = SkyCoord(ra, dec, unit="deg").spherical_offsets_to(SkyCoord(*star[:2], unit="deg"))
    assert [angle.arcsec for angle in moved] == pytest.approx([16 * east, 16 * north], abs=3)


def test_merging_keeps_tychos_faint_stars(tycho2_catalog):
    assert 1_871_011 < Catalog(tycho2_catalog).header.count < 1_900_000
