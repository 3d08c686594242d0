"""Finding the times at which a model's formulas jump."""

import numpy as np

from pdecell.arrays import Floats
from pdecell.model.cycle import Cycle
from pdecell.model.formula import Formula
from pdecell.model.model import Model

_BLOCK = 2**14
_SMALLEST_JUMP = 1e-7  # relative to the value


def jump_times(model: Model, cycle: Cycle, t_end: float, spacing: float) -> Floats:
    """The times up to `t_end` at which a formula jumps, by bisecting a scan at `spacing`.

    Each is the first float after the jump. A pulse shorter than `spacing` can go unseen.
    """
    samples = int(t_end / spacing) + 2
    found = [
        _bisect(formula, cycle, spacing * np.arange(first, min(first + _BLOCK, samples) + 1))
        for formula in model.formulas
        if "t" in formula.variables
        for first in range(0, samples, _BLOCK)
    ]
    return np.unique(np.concatenate([np.empty(0), *found]))


def _bisect(formula: Formula, cycle: Cycle, times: Floats) -> Floats:
    stages = np.array([0.02, 0.3, 0.6, 0.95, 1.3, 2.5])[:, None]
    sizes = cycle.birth_size * 0.7 + stages * cycle.division_size * 0.7

    def probe(t: Floats) -> Floats:
        values = formula(sizes, stages * cycle.duration, stages * cycle.added, t[None, :])
        return np.nan_to_num(values, posinf=0, neginf=0)

    values = probe(times)
    left, right, at_left, at_right = times[:-1], times[1:], values[:, :-1], values[:, 1:]
    smallest = _SMALLEST_JUMP * np.abs(values).max()
    for _ in range(64):
        middle = (left + right) / 2
        at_middle = probe(middle)
        early, late = np.abs(at_middle - at_left).max(0), np.abs(at_right - at_middle).max(0)
        is_early = early > late
        # A smooth change splits evenly between the halves, and a jump does not.
        suspect = np.abs(early - late) > smallest
        left = np.where(is_early, left, middle)[suspect]
        right = np.where(is_early, middle, right)[suspect]
        at_left = np.where(is_early, at_left, at_middle)[:, suspect]
        at_right = np.where(is_early, at_middle, at_right)[:, suspect]
        if not len(left):
            break
    return right
