"""The errors that users see, and the collection of input problems with their places."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Self, TypeAlias

KeyPath: TypeAlias = tuple[str | int, ...]
"""The keys and list positions that lead to a setting, as in `("hardware", "adc", "bits")`."""


@dataclass(frozen=True)
class Place:
    """Where a setting was written: a file and line, or a command-line option."""

    source: str
    line: int | None = None
    folder: Path = field(default_factory=Path)
    """The folder at which a relative path that is written here starts."""
    superseded: bool = False
    """Whether the scheme was changed after this was written, by `extends` or an override."""
    shipped: str = ""
    """What messages call a shipped file in place of its path, as in `part sar-8`."""

    def __str__(self) -> str:
        if self.shipped:
            return f"the shipped {self.shipped}"
        return self.source if self.line is None else f"{self.source}:{self.line}"


class Problem(str):
    """One mistake in the input. As a string it reads `place: key: message`."""

    place: Place
    key: KeyPath
    message: str
    related: tuple[KeyPath, ...]
    """The scenario's other settings that may have caused it. Empty if they are not known."""

    def __new__(
        cls, place: Place, key: KeyPath, message: str, related: Iterable[KeyPath] = ()
    ) -> Self:
        subject = f"{place}: {dotted(key)}" if key else str(place)
        problem = super().__new__(cls, f"{subject}: {message}")
        problem.place, problem.key, problem.message = place, key, message
        problem.related = tuple(related)
        return problem

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.place, self.key, self.message, self.related)


class CosimError(Exception):
    """The base of every error whose message is written for the user."""


class InputError(CosimError):
    """Input that cannot be used.

    Attributes:
        problems: One string for each mistake, which names its place and how to fix it.
    """

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(CosimError):
    """A run that started and could not finish."""


class Problems:
    """Collects the problems of several checks, so that one error lists them all."""

    def __init__(self) -> None:
        self.found: list[str] = []
        self._keyed: list[Problem] = []

    def add(self, *problems: str) -> None:
        """Add one check's problems, except those that repeat or follow from an earlier check's."""
        told = {(problem.place, problem.key) for problem in self._keyed}
        new = [
            problem
            for problem in problems
            if not isinstance(problem, Problem)
            or not ((problem.place, problem.key) in told or self.concern(*problem.related))
        ]
        self.found += new
        self._keyed += [problem for problem in new if isinstance(problem, Problem) and problem.key]

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Add the problems of an `InputError` that is raised inside, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.add(*error.problems)

    def concern(self, *keys: KeyPath) -> bool:
        """Return whether a problem has been found at, inside or above any of `keys`."""
        return any(overlap(problem.key, key) for key in keys for problem in self._keyed)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def overlap(first: KeyPath, second: KeyPath) -> bool:
    """Return whether two keys are the same, or one lies inside the other."""
    return first[: len(second)] == second[: len(first)]


def dotted(key: KeyPath) -> str:
    return ".".join(map(str, key))


def install_advice(extra: str, packages: str) -> str:
    """cosim is on no package index, so its own name would install nothing."""
    return (
        f"Install it with: pip install {packages}, or in cosim's checkout: pip install '.[{extra}]'"
    )


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `choices`, or else all of them."""
    names = sorted(choices)
    nearest = get_close_matches(word, names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names)}." if names else "Remove it."
