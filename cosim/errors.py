"""The errors that users see: bad input, and runs that fail."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path


@dataclass(frozen=True)
class Place:
    """Where a setting was written: a file and line, or a command-line option."""

    source: str
    line: int | None = None
    folder: Path = field(default_factory=Path)
    """Where a relative path that is written here starts."""
    superseded: bool = False
    """Whether the scheme was changed after this was written, by `extends` or an override."""

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}:{self.line}"


class CosimError(Exception):
    """The base of every error whose message is written for the user."""


class InputError(CosimError):
    """Input that cannot be used. Each problem names its place and its mend."""

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(CosimError):
    """A run that started and could not finish."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or else all of them."""
    names = sorted(choices)
    nearest = get_close_matches(word, names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names)}." if names else "Remove it."
