"""The typed result. `result.json` has the same fields. Units are SI; shares are fractions."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, computed_field

from cosim.results.notebook import as_html

FORMAT = 1


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Accuracy(Record):
    """The shares of samples that were classed rightly."""

    test: float
    """The share of the test set, after the epoch."""
    train: float | None = None
    """The share in the epoch's own forward passes. None if there were none."""
    validation: float | None = None
    """The share of the held-out samples. None if there are none."""


class Regression(Record):
    """The error on the test set, in the targets' own units."""

    rmse: float
    """The root mean square error over all samples and targets."""
    r2: float | None
    """1 - squared error / variance, as a mean over the targets that vary. None if none does."""
    validation_rmse: float | None = None


class FloatModel(Record):
    """An imported model's own score on the test set: in floats, and before any training."""

    accuracy: float | None
    """Its accuracy. If this is below yours, the data is prepared otherwise than in training."""
    rmse: float | None
    agreement: float | None = None
    """The share of the test set that the chip puts in the same class. None after training."""
    samples: int | None = None
    """The size of the test set."""
    standard_error: float | None = None
    """That of the accuracy which the chip loses, by the choice of samples. None after training."""
    error: float | None = None
    """The rms error of the chip's outputs, as a share of the outputs' rms. None after training."""
    error_by_layer: dict[str, float] = {}
    """The same with only one layer on the chip. Only the runs of `cosim design` measure it."""


class Latency(Record):
    """Simulated time, in seconds."""

    total_s: float
    by_phase: dict[str, float]
    """The time in `init`, `forward`, `backward`, `update` and `idle`. These sum to the total."""
    by_component: dict[str, float]
    """The working time of each instance's busiest copy. Blocks overlap, so these do not add up."""
    by_layer: dict[str, float] = {}
    """The time of each layer, by name. Layers that work at once divide that time equally."""


class Energy(Record):
    """Dynamic energy and leakage, in joules. Breakdowns by phase and instance sum to the total."""

    total_j: float
    by_phase: dict[str, float]
    """The energy in `init`, `forward`, `backward`, `update` and `idle`."""
    by_component: dict[str, float]
    by_component_and_phase: dict[str, dict[str, float]]
    pulse_j: float
    """Programming energy in the selected cells, a part of the arrays' energy."""
    dynamic_j: float | None = None
    """The total less leakage. None only in a result that was stored without it."""
    leakage_j: float
    leakage_by_component: dict[str, float]
    by_layer: dict[str, float] = {}
    """Each layer's energy outside idle time. Shared blocks' leakage is divided by layers' time."""
    by_circuit: dict[str, float] = {}
    """The energy of cells, switches, drivers, sensing, converters and `other`."""


class PulseCount(Record):
    potentiation: int
    depression: int

    @property
    def total(self) -> int:
        return self.potentiation + self.depression


class PulseTotals(PulseCount):
    """The numbers of programming pulses, including those of re-initialisation."""

    by_phase: dict[str, PulseCount]


class Area(Record):
    """The area of all copies, in square metres. A partly used tile counts whole."""

    total_m2: float
    by_component: dict[str, float]
    by_circuit: dict[str, float] = {}
    """The area of cells, switches, drivers, sensing, converters and `other`."""
    by_layer: dict[str, float] = {}
    """Each layer's area. Layers divide a shared copy, and the spare ones, by their weights."""
    tiles: int | None = None
    """The number of tiles, with the spare ones."""
    cells_in_use: float | None = None
    """The share of the tiles' cells that hold a weight. None without tiles."""


class Utilisation(Record):
    """Shares of the run's time, as means over an instance's copies."""

    copies: int
    busy: float
    stalled: float
    idle: float


class Bottleneck(Record):
    """The longest phase, and the block whose busiest copy works for most of it."""

    phase: str
    phase_share: float
    component: str
    busy_share: float


class Inference(Record):
    """The costs of one sample, when the test set is run in batches."""

    latency_s: float
    """The test set's time over its samples. Each batch fills and drains a pipeline."""
    energy_j: float
    """The test set's energy over its samples, with leakage."""
    single_latency_s: float | None = None
    """The time of one sample on an idle chip. An epoch lacks this and the four rates."""
    throughput_per_s: float | None = None
    """The samples a second, with batch after batch."""
    ops_per_j: float | None = None
    """The operations a joule, at two for each multiply-add of the network's own."""
    ops_per_s_mm2: float | None = None
    """The same operations a second, over the area in square millimetres."""
    power_w: float | None = None
    """The mean power at that throughput."""
    energy_by_component: dict[str, float] = {}
    """The part of `energy_j` in each instance, with its leakage, at work or waiting."""
    energy_by_layer: dict[str, float] = {}
    """A layer bears the leakage of its own blocks, and that of shared ones by its share of time."""
    energy_by_circuit: dict[str, float] = {}
    leakage_by_component: dict[str, float] = {}
    """The part of `energy_by_component` that is leakage, in joules."""
    latency_by_component: dict[str, float] = {}
    """The working time of each instance's busiest copy, summed over layers that run in turn."""
    latency_by_layer: dict[str, float] = {}
    """The part of `latency_s` in each layer. Layers that work at once divide that time equally."""
    utilisation: dict[str, Utilisation] = {}
    bottleneck: Bottleneck | None = None


class Floor(Record):
    """The floorplan.

    Clusters are numbered along each row of the grid, and -1 is the chip's edge.
    """

    width: int
    height: int
    pitch_m: float
    cluster_tiles: int
    tiles: tuple[dict[str, int], ...]
    """The number of tiles that each layer has in each cluster."""
    homes: dict[str, int]
    """The cluster that holds each layer's buffer."""


class Cluster(Record):
    energy_j: float
    """The dynamic energy of the cluster and its router."""
    busy: float
    """The mean busy share of the tiles that are used."""


class LinkLoad(Record):
    start: int
    end: int
    way: str
    """`across` between routers, `in` from a cluster to its router, or `out` to the cluster."""
    busy: float


class Limit(Record):
    """The copy of a block, or the link, that works for the greatest share of the time."""

    component: str
    busy_share: float
    link: str | None
    layer: str | None
    """The layer that it serves. None if it serves several."""
    slowest_layer: str


class Activity(Record):
    clusters: tuple[Cluster, ...]
    links: tuple[LinkLoad, ...]
    bottleneck: Limit


class LayerSpan(Record):
    """When a layer worked on one sample of a batch."""

    layer: str
    sample: int
    begin_s: float
    end_s: float


class WholeChip(Record):
    """The size and load of a chip that has a mesh, off-chip memory or a `mapping`."""

    tiles: int
    spare_tiles: int
    copies: dict[str, int]
    """The number of replicas of each layer."""
    floorplan: Floor | None
    inference: Activity | None
    """The load during one batch of inference."""
    training: Activity | None
    timeline: tuple[LayerSpan, ...]


class Power(Record):
    mean_w: float
    """The mean over `latency.total_s`."""
    peak_w: float
    """The greatest mean over 10 ns, in initialisation and in steps 1, 2, 4, 8 and so on."""
    leakage_w: float
    trace: tuple[tuple[float, float], ...]
    """The end time in seconds and the mean power of each interval, in the step with the peak."""


class Buildable(Record):
    ok: bool | None = None
    """Whether the chip is within its technology's limits. None without a technology."""
    problems: tuple[str, ...] = ()
    """Each limit that is exceeded, with its mend."""


class Conversions(Record):
    """Training's ADC samples, and the shares of them that were clipped or rounded to zero."""

    samples: int
    clipped: float
    zeroed: float


class Figures(Record):
    """The figures that an epoch and a whole run both have."""

    accuracy: Accuracy | None
    """The accuracy. None where the labels are not classes, or stayed in a PyTorch loop."""
    regression: Regression | None = None
    """The error of the predictions. None unless the loss is `mse`."""
    loss: float | None
    """The mean loss of the epoch's own forward passes. None if there was no epoch."""
    latency: Latency
    energy: Energy
    pulses: PulseTotals
    inference: Inference
    """The test set's cost for each sample. It is no part of `latency` or `energy`."""
    adc: Conversions


class Epoch(Figures):
    """One epoch's own figures. Initialisation belongs to no epoch."""

    epoch: int


class Aged(Record):
    """The test set's figures once the cells have rested for so long."""

    after_s: float
    accuracy: Accuracy | None
    regression: Regression | None
    compensation_s: float
    """The time of the reads that measure drift, which are made once."""
    compensation_j: float
    """The energy of those reads."""
    agreement: float | None = None
    """The share of samples that are put in the same class as by the imported model in floats."""
    samples: int | None = None
    """The number of test samples that were tried, at an age that nobody asked for."""
    compensated: "Aged | None" = None
    """The same test with the drift made up for, at an age that nobody asked for."""
    is_extrapolated: bool = False
    """Whether the device was measured only up to a lesser age."""
    programmings: int = 1
    """The number of chips whose mean `accuracy` is."""
    accuracy_std: float | None = None
    """The sample standard deviation of their accuracies."""


class Programming(Record):
    """What it costs to write the weights and to calibrate, on a chip that then only infers."""

    latency_s: float
    energy_j: float
    pulses: int
    energy_by_component: dict[str, float]


class ToTarget(Record):
    """The costs from the start, initialisation included, to the end of some epochs."""

    time_s: float
    energy_j: float
    epochs: int


class Host(Record):
    """The only part of a result that differs between repeats."""

    wall_s: float
    train_s: float
    """The wall time of the training steps alone."""
    events: int
    backend: str
    versions: dict[str, str]


class Result(Figures):
    """Totals over initialisation and all epochs, with the final accuracy and inference cost."""

    format: Literal[1] = 1
    name: str
    float_model: FloatModel | None = None
    area: Area
    utilisation: dict[str, Utilisation]
    """The busy, stalled and idle shares of each instance."""
    bottleneck: Bottleneck | None
    findings: dict[str, dict[str, float]]
    """Figures that only some blocks give, by instance."""
    warnings: tuple[str, ...]
    """Signs that the run, though valid, is not what was meant."""
    power: Power | None = None
    """The power over the whole run. None only in a result that was stored without it."""
    chip: WholeChip | None = None
    """The whole chip's figures. None without a mesh, off-chip memory or a `mapping`."""
    buildable: Buildable = Buildable()
    uncosted: tuple[str, ...] = ()
    """Sentences that name the work which this run did not charge."""
    ageing: tuple[Aged, ...] = ()
    """The test's scores at each age in `evaluation.after`, or at a few ages of cosim's choice."""
    to_target: ToTarget | None = None
    """The costs until a test first reached `training.target_accuracy`. None if none did."""
    epochs: tuple[Epoch, ...]
    """Each epoch's own figures, in the same fields."""
    scenario: dict[str, Any]
    """The resolved scenario. `cosim.run` repeats the run from it, unless it is of PyTorch."""
    host: Host

    @property
    def is_inference(self) -> bool:
        """Whether the run was on hardware and trained nothing, so that its subject is inference.

        It is false for an early result, which did not break an inference down.
        """
        phases = self.latency.by_phase
        has_learned = (
            phases["backward"] or phases["update"] or (phases["init"] and phases["forward"])
        )
        return bool(self.utilisation and self.inference.utilisation) and not (
            self.epochs or has_learned
        )

    @computed_field  # type: ignore[prop-decorator]
    @property
    def programming(self) -> Programming | None:
        """The `init` phase of a run that trained nothing. None for any other run."""
        if not self.is_inference or self.latency.by_phase["forward"]:
            return None
        table = self.energy.by_component_and_phase
        return Programming(
            latency_s=self.latency.by_phase["init"],
            energy_j=self.energy.by_phase["init"],
            pulses=self.pulses.by_phase["init"].total,
            energy_by_component={name: row["init"] for name, row in table.items()},
        )

    def _repr_html_(self) -> str:
        return as_html(self)
