"""The one style of every figure."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
import xarray as xr
from matplotlib.figure import Figure

_STYLE = mpl.rc_params_from_file(
    Path(__file__).parents[1] / "style.mplstyle", use_default_template=False
)
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = COLOURS = _STYLE["axes.prop_cycle"].by_key()["color"]
DENSITY_MAP = _STYLE["image.cmap"]


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE):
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
