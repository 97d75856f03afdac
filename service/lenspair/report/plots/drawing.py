"""What every figure shares."""

import gc
import io
import threading
from collections.abc import Callable

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from lenspair.common.text import format_number

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9")
SHARED = "#7b2d8e"
INK, MUTED, GRID = "#1b2430", "#5f6b7a", "#9aa3ad"

Box = tuple[float, float, float, float]
"""Left, bottom, width and height, as shares of the figure."""

_DPI = 140
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.edgecolor": MUTED,
    "legend.frameon": False,
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
}
# Matplotlib is not safe across threads, and the web server has many.
_DRAWING = threading.Lock()


def render(draw: Callable[[Figure], None], inches: tuple[float, float], file_format: str) -> bytes:
    """Have a function fill a figure, and return the file."""
    buffer = io.BytesIO()
    with _DRAWING, mpl.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=inches)
        draw(figure)
        figure.savefig(buffer, format=file_format, dpi=_DPI)
        # A figure is one large reference cycle; left alone, dozens would pile up in a server.
        del figure
        gc.collect()
    return buffer.getvalue()


def open_frame(axes: Axes, *hidden: str) -> None:
    """Hide the top and right of the frame, and any other sides named."""
    axes.spines[["top", "right", *hidden]].set_visible(False)
    axes.minorticks_off()


def plain_numbers() -> FuncFormatter:
    """Label a logarithmic axis 0.1, 10 and 1,000."""
    return FuncFormatter(lambda value, _: format_number(value))
