"""The one style of every figure."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import xarray as xr
from cycler import cycler
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#555555",
)
DENSITY_MAP = "viridis"

STYLE: dict[str, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.dpi": 100,
    "font.size": 9,
    "image.cmap": DENSITY_MAP,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(STYLE):  # type: ignore[arg-type,unused-ignore]
        yield


class NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """A figure of this size in inches. It needs no display."""
    return NotebookFigure(figsize=(width, height), layout="constrained")


def label(values: xr.DataArray, name: str | None = None) -> str:
    """An axis label with units."""
    text = name or values.attrs.get("long_name", values.name)
    units = values.attrs.get("units")
    return f"{text} [{units}]".replace("$", r"\$") if units else str(text)
