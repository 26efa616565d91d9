"""The paper's two networks, and the scenarios that train each under every scheme."""

from dataclasses import dataclass, field
from typing import Any

from cosim.report.style import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY
from cosim.reproduce.runs import Lab, Run
from cosim.results.model import Result

_CONVERGED_EPOCHS = 8


@dataclass(frozen=True)
class Scheme:
    label: str
    scenario: str
    colour: str
    paper: tuple[float, float, int] | None = None
    """Table IV: the accuracy, the pulses over those without SSM, and the epochs."""
    seeds: int = 3
    changes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Network:
    name: str
    prefix: str
    """The start of its scenarios' names."""
    row_seeds: int
    """How many each row of Table II has."""
    schemes: tuple[Scheme, ...]
    """The first is the baseline without SSM."""
    goals: tuple[int, ...]
    """The accuracies, in percent, whose cost is reported."""
    subset: dict[str, Any]
    """The shorter training that each point of a sweep gets."""

    def row(self, name: str) -> Run:
        return Run(f"paper/{self.prefix}-{name}")

    def converged(self, name: str) -> Run:
        """A row as Table II has it. The scenarios of the single rows stop before they converge."""
        longer = {} if name == "no-ssm" else {"training.epochs": _CONVERGED_EPOCHS}
        return self.row(name).but(longer)

    def trained(self, lab: Lab) -> list[tuple[Scheme, list[Result]]]:
        return [(it, lab.seeds(Run(it.scenario, it.changes), it.seeds)) for it in self.schemes]


MLP = Network(
    name="MLP",
    prefix="mnist",
    row_seeds=3,
    schemes=(
        Scheme("No SSM", "paper/mnist-no-ssm", INK, (26.12, 1, 25)),
        Scheme("Closed loop", "paper/mnist-closed-loop", GREY),
        Scheme("SSM", "mnist-ssm", SKY, (87.18, 0.1, 8)),
        Scheme("SSM, tuned", "paper/mnist-ssm-tuned", BLUE),
        Scheme("SSM, predicted", "paper/mnist-ssm-predicted", ORANGE, (90.07, 0.8, 8)),
        Scheme("SSM, verify", "mnist-ssm-compensated", GREEN, (90.07, 0.8, 8)),
        Scheme("Error feedback", "mnist-best", RED),
    ),
    goals=(80, 90, 95),
    subset={"data.train_limit": 10_000, "data.test_limit": 2000, "training.epochs": 2},
)

CNN = Network(
    name="CNN",
    prefix="fashion",
    row_seeds=1,
    schemes=(
        Scheme("No SSM", "paper/fashion-wide-no-ssm", INK, (65.98, 1, 50), seeds=1),
        Scheme(
            "No SSM, higher rate",
            "paper/fashion-wide-no-ssm",
            GREY,
            seeds=1,
            changes={"training.learning_rate": 1280},
        ),
        Scheme("SSM, tuned", "fashion-ssm", BLUE, (90.99, 0.6, 16)),
        Scheme("SSM, verify", "fashion-ssm-compensated", GREEN, (92.38, 1.1, 16)),
        Scheme("Error feedback", "fashion-residual-best", RED),
    ),
    goals=(80, 88, 90),
    subset={"data.train_limit": 5000, "data.test_limit": 1000, "training.epochs": 2},
)

NETWORKS = (MLP, CNN)
