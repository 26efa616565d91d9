"""What several commands share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from rich.console import RenderableType

    from cosim.training.plan import Plan

set_option = click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Change one setting, as in hardware.adc.bits=6. May be repeated.",
)

plugin_option = click.option(
    "--plugin",
    "plugins",
    type=click.Path(path_type=Path),
    metavar="FILE",
    multiple=True,
    help="Run a Python file that defines kinds of block. May be repeated.",
)


def plan_from(scenario: str, settings: Sequence[str], plugins: Sequence[Path] = ()) -> "Plan":
    from cosim.config.scenario import parse_override
    from cosim.hardware.plugins import load_kinds
    from cosim.training.memory import check_memory
    from cosim.training.plan import make_plan

    plan = make_plan(scenario, dict(map(parse_override, settings)), load_kinds(plugins))
    check_memory(plan.design, plan.samples)
    for note in plan.design.notes:
        click.echo(f"Note: {note}", err=True)
    return plan


def show(items: "Iterable[RenderableType]") -> None:
    """Print tables and text. Sentences are left for the terminal to wrap, so paths stay whole."""
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, 100)
    for item in items:
        console.print(item, soft_wrap=not isinstance(item, Table))
