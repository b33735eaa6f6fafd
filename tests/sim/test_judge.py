"""The judge must catch each kind of lie, or a passing night would prove nothing."""

from datetime import UTC, datetime

import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from msgspec.structs import replace

from opmd.control import Position
from opmd.protocol import Result
from opmd_sim.camera import CameraModel, View
from opmd_sim.judge import judge
from opmd_sim.render import Conditions, Pointing
from opmd_sim.scenario import Outcome, Scenario, Visit
from opmd_sim.steps import Answer, Step, Truth, compare

TARGET = SkyCoord(40, 0, unit="deg").spherical_offsets_by(360 * u.arcsec, -72 * u.arcsec)
VISIT = Visit(name="M77", ra_deg=TARGET.ra.deg, dec_deg=TARGET.dec.deg)
SCENARIO = Scenario(v=1, camera=CameraModel(focal_length_error=0), visits=[VISIT])
VIEW = View(
    time=datetime(2025, 3, 1, tzinfo=UTC),
    first=Pointing(ra_deg=40, dec_deg=0),
    last=Pointing(ra_deg=40, dec_deg=0),
    reported=Position(ra_deg=40.1, dec_deg=0.0),
    temperature_c=10,
    sky=Conditions(),
)
REFUSAL = Result(camera="main", frame_id="1", time="2025-03-01", coords="icrs", status="no_stars")
HONEST = replace(
    REFUSAL,
    status="solved",
    ra_deg=40.0,
    dec_deg=0.0,
    offset_east_arcsec=360.0,
    offset_north_arcsec=-72.0,
    goto_ra_deg=40.2,
    goto_dec_deg=-0.02,
    focal_length_mm=180.009,
)


def truth_of(result, view=VIEW):
    return compare(Answer(result, view), VISIT.target, SCENARIO)


def step(frame, verb, error_arcsec=1.0, **changes):
    fields = {"result": HONEST, "detail": "", "moved": verb == "move", "pier_side": "east"}
    fields |= {"truth": Truth(error_arcsec=error_arcsec)} | changes
    return Step(visit=0, frame=frame, verb=verb, **fields)


def complaints(steps, hold_frames=0, **expect):
    visit = replace(VISIT, hold_frames=hold_frames, expect=Outcome(**expect))
    return "; ".join(judge(replace(SCENARIO, visits=[visit]), steps)[0].complaints)


def test_an_honest_result_is_measured_and_not_blamed():
    truth = truth_of(HONEST)
    assert truth.wrong == []
    assert truth.error_arcsec == pytest.approx(367.13, abs=0.01)
    assert truth.focal_length_error_ppm == pytest.approx(50)
    assert truth_of(REFUSAL).wrong == []


@pytest.mark.parametrize(
    ("lie", "blame"),
    [
        ({"offset_north_arcsec": 72.0}, "offset is wrong by 2.4′"),
        ({"offset_east_arcsec": float("nan")}, "offset is wrong"),
        ({"goto_ra_deg": 40.0}, "goto is wrong by 12.0′"),
        ({"dec_deg": 0.01}, "position is wrong by 36.0″"),
        ({"coords": "jnow"}, "position is wrong"),
        ({"status": "no_match"}, "fields do not go with the status"),
        ({"ra_deg": None}, "fields do not go with the status"),
    ],
)
def test_a_lie_is_caught(lie, blame):
    assert blame in "; ".join(truth_of(replace(HONEST, **lie)).wrong)


def test_a_corrupt_message_must_be_rejected():
    assert truth_of(replace(REFUSAL, status="rejected"), view=None).wrong == []
    assert truth_of(REFUSAL, view=None).wrong == ["a corrupt message was answered no_stars"]


def test_a_visit_that_meets_its_expectations_passes():
    assert complaints([step(1, "move", 900), step(2, "centred")], max_moves=1) == ""
    assert complaints([step(1, "failed", detail="it is stuck")], failure="stuck") == ""


@pytest.mark.parametrize(
    ("steps", "expect", "complaint"),
    [
        ([step(1, "move", result=REFUSAL), step(2, "centred")], {}, "moved on a refusal"),
        ([step(1, "centred", 30)], {}, "called centred while 30.0″ off"),
        ([step(1, "wait", detail="cloud")], {}, "never centred"),
        ([], {}, "not run"),
        ([step(7, "centred")], {}, "took 7 frames"),
        ([step(1, "centred"), step(2, "failed", detail="stuck")], {}, "gave up: stuck"),
        ([step(1, "failed", detail="stuck")], {"failure": "reversed"}, "gave up: stuck"),
        ([step(1, "centred")], {"failure": "stuck"}, "should have given up"),
        ([step(1, "centred"), step(2, "move", 40)], {"hold_frames": 1}, "hold ended 40.0″ off"),
        ([step(1, "move"), step(2, "centred")], {"max_moves": 0}, "moved 1 times"),
        ([step(1, "centred")], {"statuses": ["rejected"]}, "no result was rejected"),
        ([step(1, "centred")], {"pier_side": "west"}, "west of the pier"),
        ([step(1, "centred", truth=Truth(focal_length_error_ppm=-120))], {}, "by -120 ppm"),
    ],
)
def test_each_broken_expectation_is_named(steps, expect, complaint):
    assert complaint in complaints(steps, **expect)
