"""Say why a frame did not solve, what was tried, and what to do about it."""

import math
from typing import Literal

import numpy as np

from opmd.catalog.lookup import cone_search
from opmd.detect import QUICK
from opmd.solver.job import FEWEST_STARS, Job
from opmd.solver.outcome import Refusal
from opmd.solver.plan import Step

_ENOUGH_CATALOGUE_STARS = 9


def refuse(job: Job, tried: tuple[Step, ...], finished: bool, resumes: bool) -> Refusal:
    stars = max(job.lists.values(), key=len, default=np.empty((0, 3)))
    status: Literal["no_stars", "no_match", "timeout"] = "no_match" if finished else "timeout"
    made = (step for step in tried if len(job.lists.get(step.stars, ())) >= FEWEST_STARS)
    summary = ", ".join(dict.fromkeys(step.label for step in made)) or "detection"
    if (job.starless or (finished and len(stars) < FEWEST_STARS)) and not job.objection:
        status, stars = "no_stars", job.lists.get(QUICK, stars)
        reason = (
            f"found {len(stars)} of the {FEWEST_STARS} or more clear stars needed:"
            " check for cloud, a closed cover, the focus, the exposure and the stated frame size"
        )
    elif job.objection:
        reason = job.objection
    elif job.radius and (known := catalogue_stars(job, job.radius)) < _ENOUGH_CATALOGUE_STARS:
        reason = (
            f"the catalogue has only about {known:.0f} stars in a field this small"
            f" (tried {summary}): make a deeper one with `opmd catalog build SOURCE --output PATH`"
        )
    elif finished:
        where = f"within {job.hint.search_radius_deg:g}°" if job.position else "anywhere"
        reason = (
            f"no match for {len(stars)} stars {where} (tried {summary}):"
            " check the position, the scale and the search radius, and that these are stars"
        )
    else:
        remedy = "the next frame of this pointing resumes the search" if resumes else "allow more"
        reason = f"ran out of time with {len(stars)} stars (tried {summary}): {remedy}"
    return Refusal(
        status=status, reason=reason, n_detected=len(stars), timing_ms=job.timing_ms(), stars=stars
    )


def catalogue_stars(job: Job, radius: float) -> float:
    """About how many a frame with this half diagonal holds, near the hint or else on average."""
    catalog, sensor = job.method.catalog, job.sensor
    area = sensor.width * sensor.height * sensor.aspect * (radius / sensor.radius_px) ** 2
    if job.position is None:
        return catalog.header.count * area / (4 * math.pi)
    reach = 2 * radius
    found = cone_search(catalog.tiles, job.position, reach, 200, 0.0)
    return len(found) * area / (math.pi * reach**2) if len(found) < 200 else math.inf
