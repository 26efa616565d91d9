"""The command group, and the exit codes: 2 for bad input and 1 for a failed run."""

import pkgutil
from importlib import import_module
from typing import Any

import click

from cosim import cli
from cosim.errors import CosimError, InputError
from cosim.version import __version__

_SUPPORT = ("main", "options", "progress")
"""Every other module of this package holds commands."""

_PROBLEMS_SHOWN = 100


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except CosimError as error:
            problems = error.problems if isinstance(error, InputError) else (str(error),)
            for problem in problems[:_PROBLEMS_SHOWN]:
                click.echo(f"Error: {problem}", err=True)
            if len(problems) > _PROBLEMS_SHOWN:
                click.echo(f"And {len(problems) - _PROBLEMS_SHOWN:,} more.", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            click.echo("Error: out of memory. Use a smaller network, batch or data set.", err=True)
            ctx.exit(1)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cosim")
def main() -> None:
    """Train neural networks on simulated memristor crossbars.

    One run measures accuracy, latency and energy. Start with: cosim run quickstart
    """


for _found in pkgutil.iter_modules(cli.__path__):
    if _found.name not in _SUPPORT:
        for _value in vars(import_module(f"{cli.__name__}.{_found.name}")).values():
            if isinstance(_value, click.Command):
                main.add_command(_value)
