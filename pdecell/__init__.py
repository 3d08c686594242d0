"""Population equations of cell-size control: sizer, timer and adder."""

import importlib
from typing import TYPE_CHECKING, Any

from pdecell.errors import AccuracyWarning, InputError, SolverError
from pdecell.version import __version__

if TYPE_CHECKING:
    from pdecell.model.division import Adder, Mixed, Rate, Sizer, Timer
    from pdecell.model.model import Model
    from pdecell.model.partition import Beta, Equal
    from pdecell.plots import plot
    from pdecell.study import Study, load, solve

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
    "load",
    "plot",
    "solve",
]

# Loaded on first use, so that `pdecell --help` does not wait for NumPy.
_HOMES = {
    "model.division": ("Adder", "Mixed", "Rate", "Sizer", "Timer"),
    "model.model": ("Model",),
    "model.partition": ("Beta", "Equal"),
    "plots": ("plot",),
    "study": ("Study", "load", "solve"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"pdecell.{home}"), name)
    raise AttributeError(f"module 'pdecell' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
