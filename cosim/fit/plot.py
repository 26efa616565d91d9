"""The fit over the data, and what is left of the data."""

from typing import Any

import numpy as np

from cosim.fit.fitting import Fit
from cosim.fit.noise import carried
from cosim.physics.device import Floats
from cosim.report import style


def plot_png(fit: Fit) -> bytes:
    with style.styled():
        figure = style.new_figure(height_in=4.2)
        axes = figure.subplots(2, 2, sharex="col", sharey="row", height_ratios=(5, 2))
        factor, unit = style.scale(fit.range_s[1], "S")
        for up, (above, below) in zip((True, False), axes.T, strict=True):
            _draw(fit, up, above, below, factor)
        axes[0, 0].set_ylabel(f"Conductance ({unit})")
        axes[1, 0].set_ylabel("Data less fit\n(% of range)")
        figure.suptitle(f"The {fit.response.law} law: RMS error {fit.error:.2%} of the range")
        return style.render(figure, "png")


def _draw(fit: Fit, up: bool, above: Any, below: Any, factor: float) -> None:
    side = sorted(fit.side(up), key=lambda pair: pair[1][0])
    colour = style.BLUE if up else style.ORANGE
    thin = {"color": colour, "linewidth": 0.6, "alpha": max(0.25, len(side) ** -0.5)}
    for ramp, states in side:
        measured = fit.response.measured(ramp)
        (data,) = above.plot(ramp.pulses, factor * fit.siemens(measured), **thin)
        below.plot(ramp.pulses, 100 * (measured - states), **thin)
    pulses = max((ramp.pulses for ramp, _ in side), key=lambda pulses: pulses[-1])
    states = fit.response.states(side[len(side) // 2][1][0], pulses, up)
    (line,) = above.plot(pulses, factor * fit.siemens(states), color=style.INK)
    width = 200 * _spread(fit, states, pulses, up)
    band = below.fill_between(pulses, -width, width, color=style.FAINT, zorder=0)
    below.axhline(0, color=style.INK, linewidth=0.6)
    start = ", from the median start" if len(side) > 1 else ""
    labels = ("Measured", f"Fit{start}", "Two deviations of the fitted noise")
    above.legend((data, line, band), labels, loc="upper left" if up else "upper right")
    above.set_title(f"{'Up' if up else 'Down'}: {len(side)} ramp{'s' * (len(side) > 1)}")
    below.set_xlabel("Pulses")


def _spread(fit: Fit, states: Floats, pulses: Floats, up: bool) -> Floats:
    kept, of_range, of_step = carried(fit.response, states, pulses, up)
    variances = [0.0]
    for share, added in zip(kept, of_step if fit.noise.of_step else of_range, strict=True):
        variances.append(variances[-1] * share**2 + added * fit.noise.pulse**2)
    return np.asarray(np.sqrt(np.array(variances) + fit.noise.read**2))
