"""One frame being solved: its star lists, its attempts and where its time went."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opmd import sky
from opmd.catalog import Catalog
from opmd.detect import QUICK, Pass
from opmd.jit import Floats, Points
from opmd.match.attempt import NO_MATCH, PARTIAL, attempt
from opmd.match.plane import sensor_of
from opmd.match.trial import Effort, Pose
from opmd.solver.hint import Hint
from opmd.solver.outcome import Solution
from opmd.solver.plate import Plate

FEWEST_STARS = 4
_ARCSEC = sky.ARCSEC_PER_RADIAN


class Method(NamedTuple):
    """A solver's settings."""

    catalog: Catalog
    triangles: bool
    log_threshold: float
    list_size: int | None


class Job:
    def __init__(
        self,
        method: Method,
        detect: Callable[[Pass, float], Floats],
        shape: tuple[int, int],
        hint: Hint,
        deadline: Callable[[], float],
    ) -> None:
        self.method, self.hint, self.deadline = method, hint, deadline
        self.sensor = sensor = sensor_of(shape, float(hint.pixel_aspect))
        self.position = self.radius = None
        if hint.ra_deg is not None and hint.dec_deg is not None:
            self.position = sky.radec_to_vector(hint.ra_deg, hint.dec_deg)
        if hint.scale_arcsec_px is not None:
            self.radius = sensor.radius_px * float(hint.scale_arcsec_px) / _ARCSEC
        self.lists: dict[Pass, Floats] = {}
        self.tally = np.zeros(6)
        self.objection = ""  # what stood in the way, if more is known than that nothing matched
        self.starless = False
        self._detect, self._detect_s = detect, 0.0
        self._years = float(method.catalog.years_until(hint.epoch_year))
        x, y = hint.reference_pixel or ((sensor.width - 1) / 2, (sensor.height - 1) / 2)
        self._pixel = float(x), float(y)

    def stars(self, how: Pass) -> Floats:
        stars = self.lists.get(how)
        if stars is None:
            started = time.monotonic()
            stars = self.lists[how] = self._detect(how, self.deadline())
            ended = time.monotonic()
            self._detect_s += ended - started
            # The deeper passes find a few stars even in noise, so the quick one is the judge.
            if len(stars) < FEWEST_STARS and how == QUICK:
                self.starless = ended < self.deadline()
        return stars

    def attempt(self, stars: Floats, pose: Pose, effort: Effort, lens: Points) -> Solution | None:
        """Look up, match, verify and fit one field."""
        if len(stars) < FEWEST_STARS:
            return None
        catalog, triangles, log_threshold, _ = self.method
        status, matched, log10_false_alarm, summary, centre, mirrored, terms, radius = attempt(
            catalog.tiles, self._years, stars, self.sensor, lens, self._pixel, pose, effort,
            triangles, log_threshold, self.deadline(), self.tally,
        )  # fmt: skip
        if status == NO_MATCH:
            return None
        if objection := self._objection_to(centre, radius, status):
            self.objection = objection
            return None
        ra_deg, dec_deg, rotation_deg, sigma_arcsec, rms_arcsec, scale_error, pairs = summary
        scale, size_um = radius / self.sensor.radius_px, self.hint.pixel_size_um
        focal_length_mm = size_um and size_um / 1000 / scale
        return Solution(
            ra_deg=ra_deg,
            dec_deg=dec_deg,
            sigma_arcsec=sigma_arcsec,
            scale_arcsec_px=scale * math.sqrt(self.sensor.aspect) * _ARCSEC,
            rotation_deg=rotation_deg,
            mirrored=mirrored,
            focal_length_mm=focal_length_mm,
            focal_length_sigma_mm=focal_length_mm and focal_length_mm * scale_error,
            n_detected=len(stars),
            n_matched=pairs,
            rms_arcsec=rms_arcsec,
            log10_false_alarm=log10_false_alarm,
            note=self._note(radius),
            timing_ms=self.timing_ms(),
            stars=stars,
            matched=matched,
            _plate=Plate(self.sensor, centre, mirrored, terms, radius),
        )

    def timing_ms(self) -> dict[str, float]:
        _, look_up, construct, search, verify, fit = self.tally.tolist()
        return {
            "detect": 1000 * self._detect_s,
            "look_up": 1000 * look_up,
            "construct": 1000 * construct,
            "search": 1000 * (search - construct - verify),
            "verify": 1000 * verify,
            "fit": 1000 * fit,
        }

    def _objection_to(self, centre: sky.Vector, radius: float, status: int) -> str:
        if status == PARTIAL:
            return (
                "stars match in one part of the frame only, which does not fix the rest:"
                " check for cloud, an obstruction or severe distortion"
            )
        limit = max(math.radians(self.hint.search_radius_deg), radius)
        if self.position and sky.dot(self.position, centre) < math.cos(min(limit, math.pi)):
            distance_deg = math.degrees(sky.separation(self.position, centre))
            return (
                f"the stars match a field {distance_deg:.1f}° from the hinted position, outside"
                " the search radius: check the position or widen the radius"
            )
        return ""

    def _note(self, radius: float) -> str:
        ratio = radius / self.radius if self.radius else 1.0
        if 0.93 < ratio < 1.07:
            return ""
        cause = "the focal length" if 0.7 < ratio < 1.4 else "binning, pixel size and resizing"
        return f"the scale is {ratio:.2f} times the hinted one: check {cause}"
