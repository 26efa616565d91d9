"""What the paper leaves out: the time and energy that each scheme takes on the whole chip."""

from statistics import mean

from matplotlib.ticker import LogLocator

from cosim.report.style import plain_log
from cosim.report.units import si
from cosim.reproduce import measures
from cosim.reproduce.exhibit import Drawing, Table, panels
from cosim.reproduce.networks import NETWORKS, Network, Scheme
from cosim.reproduce.runs import Lab
from cosim.results.model import Energy, Result
from cosim.results.running import elapsed_s, spent_j

Trained = list[tuple[Scheme, list[Result]]]

_BLOCKS = {
    "Gradient": ("gradient_unit",),
    "Buffer": ("momentum_buffer", "error_feedback"),
    "Rounding": ("rounding_unit", "pulse_counter", "step_unit"),
}


def split_j(result: Result) -> dict[str, float]:
    """The energy of a mean epoch, among those whose pulses the paper counts. The parts add up.

    `Pulses` is the energy in the cells and their drivers. Leakage stands apart, since it follows
    the length of the epoch and not a block's work.
    """
    epochs = [epoch.energy for epoch in result.epochs[: measures.COUNTED_EPOCHS]]
    split = {"Pulses": mean(it.pulse_j + _dynamic_j(it, ("pulse_generator",)) for it in epochs)}
    for part, names in _BLOCKS.items():
        split[part] = mean(_dynamic_j(it, names) for it in epochs)
    leakage_j = mean(it.leakage_j for it in epochs)
    rest_j = mean(it.total_j for it in epochs) - leakage_j - sum(split.values())
    return {**split, "Reads and the rest": rest_j, "Leakage": leakage_j}


def _dynamic_j(energy: Energy, names: tuple[str, ...]) -> float:
    present = [name for name in names if name in energy.by_component]
    return sum(energy.by_component[name] - energy.leakage_by_component[name] for name in present)


def _epoch_table(network: Network, trained: Trained) -> Table:
    rows, parts = [], list(split_j(trained[0][1][0]))
    for scheme, results in trained:
        splits = [split_j(result) for result in results]
        joules = [mean(split[part] for split in splits) for part in parts]
        seconds = mean(
            epoch.latency.total_s
            for it in results
            for epoch in it.epochs[: measures.COUNTED_EPOCHS]
        )
        initial_j = mean(result.energy.by_phase["init"] for result in results)
        figures = (f"{1e3 * it:.2f}" for it in (*joules, sum(joules), initial_j))
        rows.append([scheme.label, *figures, si(seconds, "s")])
    headings = [f"{network.name}, mJ", *parts, "An epoch", "Initialisation", "Time of an epoch"]
    return Table(headings, rows)


def _goal_table(network: Network, trained: Trained) -> Table:
    rows = []
    for scheme, results in trained:
        costs = [measures.cost_to_reach(results, goal) for goal in network.goals]
        texts = [f"{si(it[0], 's')}, {si(it[1], 'J')}" if it else "not reached" for it in costs]
        rows.append([scheme.label, *texts])
    return Table([network.name, *(f"To {goal}%" for goal in network.goals)], rows)


def costs(lab: Lab) -> Drawing:
    titles = [f"{it.name}: {what}" for it in NETWORKS for what in ("time", "energy")]
    figure, axes = panels(titles, columns=2, sharey="row")
    everything = [(network, network.trained(lab)) for network in NETWORKS]
    for (_, trained), time, energy in zip(everything, axes[::2], axes[1::2], strict=True):
        for scheme, (result, *_) in trained:
            style = {"color": scheme.colour, "label": scheme.label, "linewidth": 1}
            time.plot(elapsed_s(result), measures.curve(result), ".-", **style)
            energy.plot(spent_j(result), measures.curve(result), ".-", **style)
        time.set(xlabel="Time on the chip (s)", ylabel="Test accuracy (%)", xscale="log")
        energy.set(xlabel="Energy (J)", xscale="log")
        for panel in (time, energy):
            plain_log(panel.xaxis)
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    for panel in axes[1::2]:
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    tables = [make(*pair) for make in (_epoch_table, _goal_table) for pair in everything]
    return Drawing(figure, tables)
