"""The plate solver: detect, look up, match, verify, fit."""

from opmd.solver.hint import Hint
from opmd.solver.memory import Memory, Optics
from opmd.solver.outcome import Refusal, Solution
from opmd.solver.solver import Solver

__all__ = ["Hint", "Memory", "Optics", "Refusal", "Solution", "Solver"]
