"""Parts: datasheets in which every cost figure has a source or is called an assumption."""

from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cosim.config.document import Document
from cosim.config.library import open_reference
from cosim.config.quantities import Metres
from cosim.config.settings import Settings, check_format, validate
from cosim.errors import InputError


class Figure(Settings):
    value: Any
    source: str | None = None
    assumption: str | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if bool(self.source) == bool(self.assumption):
            raise ValueError("needs either a 'source' or an 'assumption'. Give exactly one.")
        return self


class Datasheet(Settings):
    format: Literal[1] = 1
    kind: str
    description: str = ""
    node: Metres | None = None
    source: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    figures: dict[str, Figure] = Field(default_factory=dict)


@dataclass(frozen=True)
class Part:
    datasheet: Datasheet
    values: Document
    """The settings and the figures' values, as one mapping."""
    reference: Any
    """A shipped name, or the whole datasheet."""


def load_part(reference: Document, kind: str) -> Part:
    document, portable = open_reference(reference, f"components/{kind}")
    check_format(document, 1)
    sheet = validate(Datasheet, document)
    if sheet.kind.lower() != kind:
        message = f"is a part of kind '{sheet.kind}'. Name one of kind '{kind}'."
        raise InputError(reference.problem((), message))
    twice = sorted(sheet.figures.keys() & sheet.settings.keys())
    if twice:
        raise InputError(document.problem(("settings", twice[0]), "is also a figure. Keep one."))
    figures = Document(
        {name: figure.value for name, figure in sheet.figures.items()},
        document.section("figures").places,
    )
    return Part(sheet, document.section("settings").under(figures), portable)
