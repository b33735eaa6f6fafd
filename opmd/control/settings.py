"""How boldly to centre, and when to give up."""

import math

from msgspec import Struct


def default_tolerance_arcsec(scale_arcsec_px: float) -> float:
    """Half a pixel, but no less than the 2 arcseconds by which seeing moves a field."""
    return max(scale_arcsec_px / 2, 2.0)


def _require_not_negative(settings: Struct, *names: str) -> None:
    for name in names:
        if not 0 <= (value := getattr(settings, name)) < math.inf:
            raise ValueError(f"{name} is {value}: give 0 or more")


class Axis(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How one axis answers small errors."""

    gain: float = 1.0
    """The share of a small error that is corrected while holding."""
    dead_band_arcsec: float = 0.3
    """Smaller errors leave the axis alone."""

    def __post_init__(self) -> None:
        if not 0 < self.gain <= 1:
            raise ValueError(f"gain is {self.gain}: give a number above 0 and at most 1")
        _require_not_negative(self, "dead_band_arcsec")


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    tolerance_arcsec: float | None = None
    """Centred means this close. None takes `default_tolerance_arcsec`."""
    hold: bool = False
    """Once centred, go on correcting small errors without counting them as attempts."""
    settle_s: float = 2.0
    """Frames begun sooner than this after a move are ignored."""
    max_attempts: int = 10
    max_step_arcsec: float = 2 * 3600.0
    max_total_arcsec: float = 10 * 3600.0
    """The furthest the corrections may travel between one centring and the next."""
    confirm_above_arcsec: float = 1800.0
    """A larger offset is acted on only when two frames agree."""
    small_arcsec: float = 30.0
    """Errors up to this size are removed with guide pulses, larger ones with a goto."""
    east: Axis = Axis(gain=0.9)
    north: Axis = Axis(gain=0.7)

    def __post_init__(self) -> None:
        _require_not_negative(self, "settle_s", "confirm_above_arcsec", "small_arcsec")
        for name in ("tolerance_arcsec", "max_attempts", "max_step_arcsec", "max_total_arcsec"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} is {value}: give a number above 0")
