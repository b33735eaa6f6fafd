"""Find 4.4° by 2.9° frames anywhere on the sky, from their pixels and their scale alone."""

from dataclasses import replace

from benchmarks import harness
from benchmarks.contenders import Opmd, SolveField, Tetra3rs, installed
from benchmarks.harness import Run
from benchmarks.race import failures, lead_over, race, standings
from benchmarks.results import Findings, Target, percent
from benchmarks.scenes import Case
from benchmarks.workloads import Workload

_LOST = Workload("No position", 300, mirrored=None)


def lost_frame(seed: int) -> Case:
    case = _LOST.case(seed)
    return replace(case, guess=case.guess._replace(ra_deg=None, dec_deg=None))


def whole_sky(run: Run) -> Findings:
    contenders = installed(Opmd, Tetra3rs, SolveField)
    laps = race(contenders, lost_frame, run.seeds(_LOST.frames), _LOST.title)
    found = percent(lap.verdict == "solved" for lap in laps["opmd"])
    wrong = sum(lap.verdict == "wrong" for lap in laps["opmd"])
    return Findings(
        tables={"blind": standings(laps)},
        targets=[
            Target("No position: frames found", found, "≥", 99, "%"),
            Target("No position: wrong solutions", wrong, "≤", 0),
            Target(
                "No position: speed over solve-field's", lead_over("solve-field", laps), "≥", 1, "×"
            ),
        ],
        failures=failures(laps),
    )


if __name__ == "__main__":
    harness.main("blind", __doc__, {"sky": whole_sky}, timed=True)
