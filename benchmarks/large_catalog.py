"""Build a catalogue of 50 million stars, then solve 10′ fields from it.

The stars are scattered evenly, with proper motions, in a FITS table under Gaia's column names.
Each field is a new place, solved once, in turn with a 4° field from the embedded catalogue on a
frame of the same size. It needs 6 GB free in the temporary folder.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from astropy.coordinates import angular_separation
from astropy.io import fits

from benchmarks import harness
from benchmarks.results import Findings, Row, Target, percent, spread
from benchmarks.scenes import Floats, displaced, generator, locator, random_pointing, truth_of
from opmd.catalog.embedded import EPOCH_YEAR, embedded_stars
from opmd_sim.render import Conditions, Optics, Pointing, true_wcs
from opmd_sim.render.psf import draw_stars, psf_for
from opmd_sim.render.sensor import read_out

STARS, FIELDS = 50_000_000, 300

_CHUNK_STARS = 250_000
_SIDE_PX = 1024
_NARROW = Optics(shape=(_SIDE_PX, _SIDE_PX), scale_arcsec_px=10 * 60 / _SIDE_PX)
_WIDE = Optics(shape=(_SIDE_PX, _SIDE_PX), scale_arcsec_px=4 * 3600 / _SIDE_PX)
_NIGHT = Conditions()
_FAINTEST_ELECTRONS = 3000
_ROW = np.dtype(
    [("ra", ">f8"), ("dec", ">f8")]
    + [(name, ">f4") for name in ("phot_g_mean_mag", "pmra", "pmdec")]
)

# For each input and field: the milliseconds that each solve took, and whether it was right.
_Trials = dict[tuple[str, str], list[tuple[float, bool]]]


def build_and_solve(run: harness.Run) -> Findings:
    pointings = [random_pointing(generator("large catalogue", seed)) for seed in run.seeds(FIELDS)]
    with tempfile.TemporaryDirectory() as folder:
        table, catalog = Path(folder, "stars.fits"), Path(folder, "stars.cat")
        nearby = _write_table(table, round(STARS * run.scale), pointings)
        build = _build(table, catalog)
        trials = _solve_in_turn(catalog, pointings, nearby)
    rows = [_summary(kind, field, runs) for (kind, field), runs in trials.items()]
    medians = {(row["Input"], row["Field"]): float(row["Median (ms)"] or 0) for row in rows}
    ratios = {kind: medians[kind, "10′"] / medians[kind, "4°"] for kind in ("Pixels", "Star list")}
    targets = [
        Target(
            "Peak resident memory of the build", float(build["Peak (MB)"] or 0), "<", 2000, " MB"
        ),
        *(Target(f"{kind}: 10′ over 4°", ratio, "≤", 2, "×") for kind, ratio in ratios.items()),
        Target("10′ fields solved", percent(ok for _, ok in trials["Pixels", "10′"]), "≥", 99, "%"),
    ]
    return Findings(tables={"build": [build], "solve": rows}, targets=targets)


def _write_table(path: Path, count: int, pointings: Sequence[Pointing]) -> list[Floats]:
    """Returns the stars near each pointing, so that the truth never passes through opmd."""
    header = fits.BinTableHDU(np.zeros(0, _ROW)).header
    header["NAXIS2"] = count
    nearby: list[list[Floats]] = [[] for _ in pointings]
    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for rows in harness.progress(_invent(count), math.ceil(count / _CHUNK_STARS), "Inventing"):
            file.write(rows.tobytes())
            stars = np.column_stack([rows["ra"], rows["dec"], rows["phot_g_mean_mag"]])
            for found, pointing in zip(nearby, pointings, strict=True):
                found.append(_near(stars, pointing, _NARROW))
        file.write(bytes(-file.tell() % 2880))
    return [np.concatenate(found) for found in nearby]


def _invent(count: int) -> Iterator[np.ndarray]:
    rng = generator("large catalogue's stars", 0)
    for start in range(0, count, _CHUNK_STARS):
        rows = np.zeros(size := min(_CHUNK_STARS, count - start), _ROW)
        rows["ra"] = rng.uniform(0, 360, size)
        rows["dec"] = np.degrees(np.arcsin(rng.uniform(-1, 1, size)))
        rows["phot_g_mean_mag"] = 10 + 2.5 * np.log10(rng.uniform(1, 100, size))
        rows["pmra"], rows["pmdec"] = rng.normal(0, 8, (2, size))
        yield rows


def _near(stars: Floats, pointing: Pointing, optics: Optics) -> Floats:
    radius_deg = optics.corner_px * optics.scale_arcsec_px / 3600
    band = stars[abs(stars[:, 1] - pointing.dec_deg) < radius_deg]
    ends = *np.radians(band[:, :2].T), *np.radians([pointing.ra_deg, pointing.dec_deg])
    inside: Floats = band[np.degrees(angular_separation(*ends)) < radius_deg]
    return inside


def _build(table: Path, catalog: Path) -> Row:
    command = [sys.executable, "-m", "opmd", "catalog", "build", table, "--output", catalog]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=sys.stderr) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("the build failed")
    return {
        "Stars": int(fits.getval(table, "NAXIS2", 1)),
        "Time (s)": time.perf_counter() - started,
        "Peak (MB)": usage.ru_maxrss * 1024 / 1e6,  # resident, mapped pages included
        "File (MB)": catalog.stat().st_size / 1e6,
    }


def _solve_in_turn(catalog: Path, pointings: Sequence[Pointing], nearby: list[Floats]) -> _Trials:
    import opmd.solver  # only now: a child's peak memory starts from its parent's

    embedded = embedded_stars()
    bright = np.column_stack([embedded["ra_deg"], embedded["dec_deg"], embedded["mag"]])
    # A solver each, so that one kind of input does not map the catalogue's pages for the other.
    solvers = {
        kind: {"10′": opmd.solver.Solver(catalog), "4°": opmd.solver.Solver()}
        for kind in ("Pixels", "Star list")
    }
    trials: _Trials = defaultdict(list)
    for seed, pointing in harness.progress(enumerate(pointings), len(pointings), "Solving"):
        rng = generator("large catalogue's frames", seed)
        narrow = np.concatenate([nearby[seed], _near(bright, pointing, _NARROW)])
        wide = _near(bright, pointing, _WIDE)
        for field, optics, sky in (("10′", _NARROW, narrow), ("4°", _WIDE, wide)):
            stars, truth = _project(rng, sky, pointing, optics), truth_of(pointing, optics)
            off_deg = 0.05 * _SIDE_PX * optics.scale_arcsec_px / 3600
            ra, dec = displaced(pointing, off_deg, rng.uniform(0, 360))
            scale = 1.01 * optics.scale_arcsec_px
            hint = opmd.Hint(ra_deg=ra, dec_deg=dec, scale_arcsec_px=scale, epoch_year=EPOCH_YEAR)
            for kind, solve, given in (
                ("Pixels", solvers["Pixels"][field].solve_image, [_expose(rng, stars)]),
                ("Star list", solvers["Star list"][field].solve_stars, [stars, optics.shape]),
            ):
                started = time.perf_counter()
                solution = solve(*given, hint)
                elapsed_ms = 1e3 * (time.perf_counter() - started)
                verdict = truth.judge(locator(solution) if solution else None)
                trials[kind, field].append((elapsed_ms, verdict == "solved"))
    return trials


def _project(rng: np.random.Generator, sky: Floats, pointing: Pointing, optics: Optics) -> Floats:
    """Rows of x, y and flux, exposed for the faintest star."""
    places = true_wcs(pointing, optics).all_world2pix(sky[:, :2], 0)
    mag = rng.normal(sky[:, 2], _NIGHT.passband_scatter_mag)
    flux = _FAINTEST_ELECTRONS * 10 ** (0.4 * (mag.max(initial=0) - mag))
    stars = np.column_stack([rng.normal(places, 0.1), flux])
    inside: Floats = stars[((places > 0) & (places < _SIDE_PX - 1)).all(axis=1)]
    return inside


def _expose(rng: np.random.Generator, stars: Floats) -> np.ndarray:
    charge = np.full((_SIDE_PX, _SIDE_PX), _NIGHT.sky_electrons, np.float32)
    draw_stars(charge, stars, psf_for(_NIGHT), math.sqrt(_NIGHT.sky_electrons))
    return read_out(rng, charge, _NIGHT)


def _summary(kind: str, field: str, runs: list[tuple[float, bool]]) -> Row:
    times_ms, right = zip(*runs, strict=True)
    return {"Input": kind, "Field": field, "Solved (%)": percent(right), **spread(times_ms)}


if __name__ == "__main__":
    harness.main("large_catalog", __doc__, {"catalog": build_and_solve}, timed=True)
