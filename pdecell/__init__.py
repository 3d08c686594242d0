"""Population equations of cell-size control: sizer, timer and adder."""

import importlib
from typing import TYPE_CHECKING, Any

from pdecell.errors import AccuracyWarning, InputError, SolverError
from pdecell.version import __version__

if TYPE_CHECKING:
    from pdecell.fitting.collins_richmond import growth_rate
    from pdecell.fitting.fit import fit
    from pdecell.lineages import simulate_lineages
    from pdecell.measurements.reading import read_measurements
    from pdecell.model.division import Adder, Mixed, Rate, Sizer, Timer
    from pdecell.model.model import Model
    from pdecell.model.partition import Beta, Equal
    from pdecell.plots import plot
    from pdecell.pointwise import exact_density
    from pdecell.spectrum import stability
    from pdecell.steady import steady_state
    from pdecell.study import Study, load, solve
    from pdecell.sweeps import sweep
    from pdecell.validation import validate

__all__ = [
    "AccuracyWarning",
    "Adder",
    "Beta",
    "Equal",
    "InputError",
    "Mixed",
    "Model",
    "Rate",
    "Sizer",
    "SolverError",
    "Study",
    "Timer",
    "__version__",
    "exact_density",
    "fit",
    "growth_rate",
    "load",
    "plot",
    "read_measurements",
    "simulate_lineages",
    "solve",
    "stability",
    "steady_state",
    "sweep",
    "validate",
]

# Loaded on first use, so that `pdecell --help` does not wait for NumPy.
_HOMES = {
    "fitting.collins_richmond": ("growth_rate",),
    "fitting.fit": ("fit",),
    "lineages": ("simulate_lineages",),
    "measurements.reading": ("read_measurements",),
    "model.division": ("Adder", "Mixed", "Rate", "Sizer", "Timer"),
    "model.model": ("Model",),
    "model.partition": ("Beta", "Equal"),
    "plots": ("plot",),
    "pointwise": ("exact_density",),
    "spectrum": ("stability",),
    "steady": ("steady_state",),
    "study": ("Study", "load", "solve"),
    "sweeps": ("sweep",),
    "validation": ("validate",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"pdecell.{home}"), name)
    raise AttributeError(f"module 'pdecell' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
