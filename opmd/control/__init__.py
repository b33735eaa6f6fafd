"""The centring state machine: results and times in, moves out, with no I/O and no clock.

state = State(target=target, ready_at=now)
state, action = decide(state, result, now, settings)   # for each result
state = move_ended(state, now, settings)               # when the mount has stopped
"""

from opmd.control.centring import State, decide, move_ended
from opmd.control.moves import Action, Centred, Failed, Move, Position, Wait, format_angle
from opmd.control.settings import Axis, Settings, default_tolerance_arcsec

__all__ = [
    "Action",
    "Axis",
    "Centred",
    "Failed",
    "Move",
    "Position",
    "Settings",
    "State",
    "Wait",
    "decide",
    "default_tolerance_arcsec",
    "format_angle",
    "move_ended",
]
