"""Turns figures into embedded images, and templates into pages that need no other file."""

import warnings
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from threading import Lock
from typing import Any, NamedTuple

import matplotlib.style
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyfreq.report import style, wording
from pyfreq.runs.batch.batch import label_text
from pyfreq.runs.security_cost import dollars

# Draws on the axes given as `ax`, or on a new figure as wide as the page.
Plot = Callable[..., Axes]

_PANEL_WIDTH_IN = 4.9
# A matplotlib style is global while it applies, so threads take turns.
_DRAWING = Lock()
_STYLE = {
    # Text is left to the browser, which is faster and has every script.
    "svg.fonttype": "none",
    "svg.hashsalt": "pyfreq",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9.5,
    "axes.edgecolor": "#777777",
    "hatch.linewidth": 0.6,
}


class Image(NamedTuple):
    """A figure as a data address, with another for narrow screens if it would be too small on them."""

    address: str
    narrow: str = ""


def panel(plot: Plot, height_in: float = 3.1) -> Image:
    """A figure of half the page's width, which fills a phone's."""
    with _page_style():
        return Image(_address(plot(ax=_narrow_axes(height_in))))


def full_width(plot: Plot) -> Image:
    """A figure as wide as the page, which is drawn again for narrow screens."""
    with _page_style():
        wide = plot()
        height_in = min(wide.figure.bbox.height / wide.figure.dpi + 0.3, 4.6)
        return Image(_address(wide), _address(plot(ax=_narrow_axes(height_in))))


def render(template: str, **content: Any) -> str:
    """Fill in one of the templates. All text is escaped."""
    environment = Environment(
        loader=PackageLoader("pyfreq.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(with_plain_times=wording.with_plain_times, dollars=dollars, label=label_text)
    environment.tests["known"] = pd.notna
    return environment.get_template(f"{template}.html.jinja").render(counted=wording.counted, **content)


@contextmanager
def _page_style() -> Iterator[None]:
    with _DRAWING, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "Tight layout not applied")
        yield


def _narrow_axes(height_in: float) -> Axes:
    return style.axes_or_new(None, height_in, _PANEL_WIDTH_IN)


def _address(ax: Axes) -> str:
    """A data address. In an `img`, an SVG keeps its styles and names to itself."""
    file = BytesIO()
    assert isinstance(ax.figure, Figure)
    ax.figure.savefig(
        file, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
    )
    return "data:image/svg+xml;base64," + b64encode(file.getvalue()).decode()
