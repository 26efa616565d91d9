"""Where the time of a training step goes: each block's arithmetic, and the events.

python benchmarks/shares.py [SCENARIO]...
"""

import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from harness import NETWORKS
from threadpoolctl import threadpool_limits

from cosim.training.experiment import Experiment
from cosim.training.plan import make_plan


def shares(scenario: str) -> Counter[str]:
    plan = make_plan(scenario, {"training.epochs": 1, "data.train_limit": 20_000})
    experiment, spent = Experiment(plan.design, plan.data()), Counter[str]()

    def timed(name: str, transform: Callable[..., Any]) -> Callable[..., Any]:
        def call(port: str, signal: Any) -> Any:
            began = time.perf_counter()
            outcome = transform(port, signal)
            if signal.job.lesson is not None and signal.job.lesson.step:
                spent[name] += time.perf_counter() - began
            return outcome

        return call

    for name, block in plan.design.hardware.blocks.items():
        block.transform = timed(name, block.transform)
    train_s = []
    experiment.run([lambda run: train_s.append(run.train_s)])
    spent["events and costs"] = train_s[-1] - train_s[1] - spent.total()
    return spent


if __name__ == "__main__":
    for scenario in sys.argv[1:] or NETWORKS.values():
        with threadpool_limits(1):
            spent = shares(scenario)
        print(
            scenario, *(f"{n} {s / spent.total():.0%}" for n, s in spent.most_common()), sep="\n  "
        )
