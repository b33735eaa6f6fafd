"""An INDI telescope."""

from datetime import UTC, datetime

from opmd import sky
from opmd.control import Position
from opmd.devices.address import Address
from opmd.devices.indi.link import Link
from opmd.devices.interfaces import DeviceError

_COORDINATES: dict[str, sky.Coords] = {"EQUATORIAL_EOD_COORD": "jnow", "EQUATORIAL_COORD": "icrs"}
_GUIDE_WE, _GUIDE_NS = "TELESCOPE_TIMED_GUIDE_WE", "TELESCOPE_TIMED_GUIDE_NS"
_SIDEREAL_ARCSEC_S = 15.041
_USUAL_GUIDE_RATE = 0.5  # of sidereal; GUIDE_RATE is common, but no standard property
_ARRIVED_ARCSEC = 60.0


class IndiMount:
    def __init__(self, address: Address) -> None:
        self._link = link = Link(address)
        self._commanded: list[str] = []
        if not link.wait(lambda: any(map(link.has, _COORDINATES))):
            link.close()
            raise DeviceError(f"{address} is not a mount: it has no equatorial coordinates")
        self._coordinates = next(filter(link.has, _COORDINATES))

    def position(self) -> Position:
        ra_h, dec_deg = self._link.numbers(self._coordinates, "RA", "DEC")
        vector = sky.radec_to_vector(15 * ra_h, dec_deg)
        return Position.from_vector(vector, _COORDINATES[self._coordinates])

    def goto(self, position: Position) -> None:
        link, name = self._link, self._coordinates
        # Left on SYNC by another program, the switch would turn this goto into a sync.
        link.choose("ON_COORD_SET", "TRACK" if link.text("ON_COORD_SET", "TRACK") else "SLEW")
        self._commanded = [name]
        link.send(name, {"RA": position.ra_deg / 15, "DEC": position.dec_deg})
        started = link.wait(lambda: link.answered(name, "Busy", "Alert"))
        if link.answered(name, "Alert") or not (started or self._is_at(position)):
            raise link.refusal("the slew")

    def guide_rates(self) -> tuple[float, float] | None:
        link = self._link
        if not (link.has(_GUIDE_WE) and link.has(_GUIDE_NS)):
            return None
        ra = dec = _USUAL_GUIDE_RATE
        if link.text("GUIDE_RATE", "GUIDE_RATE_WE") and link.text("GUIDE_RATE", "GUIDE_RATE_NS"):
            ra, dec = link.numbers("GUIDE_RATE", "GUIDE_RATE_WE", "GUIDE_RATE_NS")
        usable = 0 < ra <= 1 and 0 < dec <= 1
        return (ra * _SIDEREAL_ARCSEC_S, dec * _SIDEREAL_ARCSEC_S) if usable else None

    def pulse(self, east_s: float, north_s: float) -> None:
        self._commanded = []
        self._pulse(_GUIDE_WE, "TIMED_GUIDE_E", "TIMED_GUIDE_W", east_s)
        self._pulse(_GUIDE_NS, "TIMED_GUIDE_N", "TIMED_GUIDE_S", north_s)

    def is_moving(self) -> bool:
        link = self._link
        if any(link.answered(name, "Alert") for name in self._commanded):
            raise link.refusal("to finish the move")
        moving = any(link.state(name) == "Busy" for name in {self._coordinates, *self._commanded})
        if not moving:
            self._commanded = []
        return moving

    def abort(self) -> None:
        link, name = self._link, "TELESCOPE_ABORT_MOTION"
        link.send(name, {"ABORT": "On"})
        if not link.wait(lambda: link.answered(name, "Ok", "Idle")):
            raise link.refusal("to stop")

    def is_parked(self) -> bool:
        return self._link.is_on("TELESCOPE_PARK", "PARK")

    def is_tracking(self) -> bool:
        return not self._link.is_on("TELESCOPE_TRACK_STATE", "TRACK_OFF")

    def close(self) -> None:
        self._link.close()

    def _pulse(self, name: str, forward: str, backward: str, seconds: float) -> None:
        if ms := round(1000 * seconds):
            self._commanded.append(name)
            self._link.send(name, {forward: max(ms, 0), backward: max(-ms, 0)})

    def _is_at(self, position: Position) -> bool:
        """A driver may finish a very short slew without ever reporting it."""
        return self.position().arcsec_to(position, datetime.now(UTC)) < _ARRIVED_ARCSEC
