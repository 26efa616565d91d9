"""Gives every figure one look, and saves it.

Make and save figures inside `with styled():`. Nothing here touches pyplot, so no window opens and a
user's own matplotlib settings are left as they were.
"""

import io
import math
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from cosim.results.files import write_whole

COLOURS = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS

INK, GREY, FAINT = "#1d2430", "#8a929e", "#e3e6ea"
PHASE_COLOURS = {"init": PURPLE, "forward": BLUE, "backward": SKY, "update": ORANGE, "idle": GREY}

COLUMN_IN, PAGE_IN = 3.5, 7.2
"""The widths of one column and of a page, in a two-column paper."""

ROUND_STEPS = (1, 2, 2.5, 5, 10)
"""The spacings that ticks may have."""

_PREFIXES = dict(zip(range(-18, 12, 3), (*"afpnµm", "", *"kMG"), strict=True))

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "font.family": ["sans-serif"],
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "text.parse_math": False,  # A name may hold dollar signs.
    "axes.prop_cycle": f"cycler('color', {list(COLOURS)})",
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.labelcolor": INK,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.handlelength": 1.3,
    "legend.columnspacing": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "cosim",
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "savefig.dpi": 200,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {"color": GREY, "labelcolor": INK, "labelsize": 7}.items()
    },
}

_SIGNED: dict[str, dict[str, Any]] = {
    "svg": {"Date": None, "Creator": "cosim", "Format": None, "Type": None},
    "pdf": {"CreationDate": None, "Creator": "cosim"},
    "png": {"Software": "cosim"},
}
"""Each format's metadata: no date, and the name by which `ownership` recognises a figure."""


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style. Text is never read as mathematics, so a log axis needs `plain_log`."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(width_in: float = PAGE_IN, height_in: float = 2.4) -> Figure:
    return Figure(figsize=(width_in, height_in), layout="constrained")


def render(figure: Figure, kind: str, title: str | None = None) -> bytes:
    """Return the figure as `svg`, `pdf` or `png`. The same figure always gives the same bytes."""
    content = io.BytesIO()
    metadata = _SIGNED[kind] | ({"Title": title} if title else {})
    figure.savefig(content, format=kind, metadata=metadata)
    return content.getvalue()


def save(figure: Figure, path: Path) -> None:
    """Write the figure whole, in the format that the suffix names."""
    write_whole(path, render(figure, path.suffix[1:], path.stem))


def label(text: object, longest: int = 40) -> str:
    """Shorten a name to one line of a figure, without the control characters that XML forbids."""
    line = "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c for c in str(text))
    return line if len(line) <= longest else line[: longest - 1] + "…"


def scale(largest: float, unit: str) -> tuple[float, str]:
    """Return a factor for an axis's values, and their unit then: 0.02 J gives (1000, "mJ")."""
    if unit == "m2":
        return (1e12, "µm²") if 0 < largest < 1e-8 else (1e6, "mm²")
    power = 3 * math.floor(math.log10(largest) / 3) if largest > 0 else 0
    power = min(max(power, min(_PREFIXES)), 0 if unit == "s" else max(_PREFIXES))
    return 10.0**-power, _PREFIXES[power] + unit


def plain_log(axis: Any, span: float = float("inf")) -> None:
    """Label a logarithmic axis with ordinary numbers, and more of them if its ratio is small."""
    if span < 200:
        axis.set_major_locator(LogLocator(subs=(1, 3)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
