"""Run a frame's plan: what was learned first, then ever wider, until solved or out of time."""

import math
import time
from collections.abc import Iterable
from itertools import islice

from opmd import sky
from opmd.detect import QUICK
from opmd.match.trial import TRIES, Pose
from opmd.solver import plan
from opmd.solver.job import FEWEST_STARS, Job
from opmd.solver.memory import NO_LENS, Bookmark, Memory, learn, recall
from opmd.solver.outcome import Refusal, Solution
from opmd.solver.refusal import catalogue_stars, refuse

MOST_FIELDS = 300_000  # for each step: a whole sky of 0.7 degree fields, in a quarter of a minute
_POLE = (0.0, 0.0, 1.0)

Cursor = tuple[int, int]  # a step of the plan, and a field of that step


def search(job: Job, memory: Memory | None) -> Solution | Refusal:
    bookmark = _bookmark_for(job, memory)
    outcome = _as_last_time(job, memory) or _widen(job, memory, bookmark)
    if outcome and memory is not None:
        plate, pairs = outcome._plate, outcome.n_matched
        memory.optics = learn(plate, pairs, job.position, job.radius, memory.optics)
    return outcome


def _as_last_time(job: Job, memory: Memory | None) -> Solution | None:
    if memory is None or memory.optics is None or job.position is None or job.radius is None:
        return None
    pose, lens = recall(memory.optics, job.position, job.radius)
    return job.attempt(job.stars(QUICK), pose, plan.LEARNED, lens)


def _widen(job: Job, memory: Memory | None, bookmark: Bookmark | None) -> Solution | Refusal:
    steps = plan.steps(job.position is not None, job.radius is not None, job.method.list_size)
    if memory is not None and memory.optics is not None and job.radius is not None:
        steps = plan.with_learned_scale(steps, memory.optics.scale_ratio)
    found, cursor = None, (0, 0)
    if bookmark:
        # The last frame may have failed for cloud, so the likely steps get their turn again.
        job.tally[TRIES] += bookmark.tries
        now = time.monotonic()
        found, cursor = _run(job, steps, cursor, now + (job.deadline() - now) / 4)
        cursor = max(cursor, (bookmark.step, bookmark.field))
    if found is None:
        found, cursor = _run(job, steps, cursor, math.inf)
    if found:
        return found
    if bookmark and cursor == (bookmark.step, bookmark.field):
        cursor = cursor[0] + 1, 0  # too much for one budget: it must not block the rest
    finished = cursor[0] == len(steps)
    if memory is not None and not finished:
        memory._bookmark = Bookmark(job.position, job.radius, job.sensor, *cursor, job.tally[TRIES])
    return refuse(job, steps[: cursor[0] + 1], finished, resumes=memory is not None)


def _run(
    job: Job, steps: tuple[plan.Step, ...], start: Cursor, until: float
) -> tuple[Solution | None, Cursor]:
    """A solution, or else the first attempt that was not made in full."""
    for index in range(start[0], len(steps)):
        step, field = steps[index], start[1] if index == start[0] else 0
        radius = (job.radius or 1.0) * step.scale
        for centre in _fields(job, step, radius, field):
            pose = Pose(centre, radius, 0, 0j)
            if found := job.attempt(job.stars(step.stars), pose, step.effort, NO_LENS):
                return found, (index, field)
            if time.monotonic() > min(until, job.deadline()):
                return None, (index, field)
            field += 1
        if time.monotonic() > job.deadline():  # the step's detection may have been cut short
            return None, (index, field)
    return None, (len(steps), 0)


def _fields(job: Job, step: plan.Step, radius: float, skip: int) -> Iterable[sky.Vector]:
    centre = job.position or _POLE
    if step.rings.stop == 1:
        return (centre,)[skip:]
    enough = FEWEST_STARS / 2 if job.radius else 3 * FEWEST_STARS  # a guessed scale is a long shot
    if len(job.stars(step.stars)) < FEWEST_STARS or catalogue_stars(job, radius) < enough:
        return ()
    limit = math.radians(job.hint.search_radius_deg) if job.position else math.pi
    fields = plan.spiral(centre, plan.SPACING * math.atan(radius), limit, step.rings, skip)
    return islice(fields, max(MOST_FIELDS - skip, 0))


def _bookmark_for(job: Job, memory: Memory | None) -> Bookmark | None:
    """Take the memory's bookmark, if it is for this pointing."""
    if memory is None or memory._bookmark is None:
        return None
    bookmark, memory._bookmark = memory._bookmark, None
    if (bookmark.sensor, bookmark.radius) != (job.sensor, job.radius):
        return None
    if bookmark.position is None or job.position is None:
        return bookmark if bookmark.position is job.position else None
    moved = sky.separation(bookmark.position, job.position)
    return bookmark if moved < (job.radius or math.radians(0.5)) / 4 else None
