"""Defines `cosim gpu`."""

import click

from cosim.errors import InputError, RunError


@click.command()
@click.option(
    "--steps",
    type=click.IntRange(min=0),
    default=6,
    show_default=True,
    help="The timed steps of each run. With 0, only the kernels are checked.",
)
def gpu(steps: int) -> None:
    """Check this machine's GPU against its CPU, and time some runs on both."""
    from cosim.physics.backends import open_gpu

    try:
        backend = open_gpu()
    except LookupError as error:
        raise InputError(f"no GPU can be used, as {error}.") from None
    from cosim.physics.gpu import parity
    from cosim.physics.threads import serial_blas
    from cosim.training.gpu_trials import TOLERANCE, TRIALS, compare

    with serial_blas:
        click.echo(f"{backend.card}. Threads on the CPU: {serial_blas.threads}.")
    try:
        names = parity.differing(backend, afresh=True)
    except Exception as error:  # CuPy fails in many ways.
        raise RunError(f"a kernel failed with {type(error).__name__}: {error}") from None
    if names:
        raise RunError(f"these differ from the CPU's, so the GPU is not used: {', '.join(names)}.")
    click.echo(f"All {len(parity.trials())} trials of kernels agree with the CPU.")
    if not steps:
        return
    click.echo(
        f"{'A step of 100 samples':34}{'CPU':>11}{'GPU':>11}{'Speed-up':>10}{'Differ by':>11}"
    )
    for name in TRIALS:
        found = compare(name, steps)
        times = "".join(f"{1e3 * seconds:8.1f} ms" for seconds in (found.cpu_s, found.gpu_s))
        click.echo(f"{name:34}{times}{found.cpu_s / found.gpu_s:10.1f}{found.difference:11.3%}")
        names += [name] * (found.difference > TOLERANCE)
    if names:
        listed = "; ".join(names)
        raise RunError(
            f"these differ by over {TOLERANCE:.0%}: {listed}. Use simulation.backend: cpu."
        )
