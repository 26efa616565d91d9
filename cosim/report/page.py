"""Puts figures and tables into one HTML file that needs nothing else, and exports the figures."""

import base64
import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from cosim.errors import InputError
from cosim.report import units
from cosim.report.style import label, render, save
from cosim.results import ownership
from cosim.results.files import FIGURES, write_whole
from cosim.version import __version__

_SVG, _XLINK = "{http://www.w3.org/2000/svg}", "{http://www.w3.org/1999/xlink}"
_REFERENCE = re.compile(r"url\(#([^)]+)\)")


@dataclass
class Plot:
    """A figure, a few words on what it shows, and the tooltips of its marks."""

    figure: Figure
    about: str
    tips: dict[str, str] = field(default_factory=dict)

    def tip(self, artist: Artist, *lines: str) -> None:
        name = f"tip{len(self.tips)}"
        artist.set_gid(name)
        self.tips[name] = "\n".join(label(line, 200) for line in lines)


def write_page(
    path: Path,
    template: str,
    plots: Mapping[str, Plot],
    exports: Sequence[str] = (),
    scripts: Sequence[str] = (),
    **values: Any,
) -> Path:
    """Fill a template, which escapes every value and lets only `scripts` run. Return `path`.

    Call it inside `styled()`. Each plot is also saved in the formats `exports`, in a folder beside
    the page.
    """
    folder = path.parent / FIGURES
    saved = {folder / f"{name}.{kind}": plots[name] for name in plots for kind in exports}
    if saved:
        _claim(folder, saved)
    values["scripts"] = {
        base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(): Markup(script)
        for script in scripts
    }
    write_whole(path, filled(template, plots, **values).encode(errors="replace"))
    for file, plot in saved.items():
        save(plot.figure, file)
    return path


def filled(template: str, plots: Mapping[str, Plot], **values: Any) -> str:
    """Return a template's text, with each plot as SVG. Call it inside `styled()`."""
    templates = Environment(
        loader=PackageLoader("cosim.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(si=units.measure, percent=units.percent, signs=units.signs)
    figures = {name: _inline(name, plot) for name, plot in plots.items()}
    return templates.get_template(template).render(figures=figures, version=__version__, **values)


def _claim(folder: Path, files: Iterable[Path]) -> None:
    figures = dict.fromkeys(files, ownership.FIGURE)
    ownership.claim(figures, overwrite=True, elsewhere="leave out --export")
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        message = f"cannot be made ({error.strerror}). Move what is in its way."
        raise InputError(f"{folder}: {message}") from None


def _inline(name: str, plot: Plot) -> Markup:
    """Return the figure as an SVG element, with its tooltips and with ids that no other has."""
    root = ElementTree.fromstring(render(plot.figure, "svg"))
    root[:] = [element for element in root if element.tag != f"{_SVG}metadata"]
    for element in list(root.iter()):
        element.tag = element.tag.removeprefix(_SVG)
        attributes = element.attrib
        if (target := attributes.pop(f"{_XLINK}href", None)) is not None:
            attributes["href"] = f"#{name}-{target[1:]}" if target[0] == "#" else target
        if "clip-path" in attributes:
            attributes["clip-path"] = _REFERENCE.sub(rf"url(#{name}-\1)", attributes["clip-path"])
        if (own := attributes.pop("id", None)) in plot.tips:
            title = ElementTree.Element("title")
            title.text = plot.tips[own]
            element.insert(0, title)
            attributes["class"] = "tip"
        elif own is not None and element.tag != "g":
            attributes["id"] = f"{name}-{own}"
    del root.attrib["width"], root.attrib["height"]
    root.attrib.update({"id": f"figure-{name}", "role": "img", "aria-label": plot.about})
    return Markup(ElementTree.tostring(root, "unicode"))
