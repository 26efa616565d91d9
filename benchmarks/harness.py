"""Runs cosim in a process of its own, with a chosen number of BLAS threads."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

NETWORKS = {"mlp": "mnist-ssm", "cnn": str(Path(__file__).with_name("cnn.yaml"))}
ONE_EPOCH = {"training.epochs": 1, "data.test_limit": 1000}


def environment(threads: int, **extra: str) -> dict[str, str]:
    """Variables that pin OpenBLAS to an older processor are left out."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("OPENBLAS_")}
    return kept | dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads)) | extra


def output(command: list[Any], env: dict[str, str]) -> str:
    words = list(map(str, command))
    return subprocess.run(words, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout


def measure(scenario: str, overrides: dict[str, Any], threads: int = 1) -> dict[str, float]:
    settings = json.dumps({"simulation.backend": "cpu", **ONE_EPOCH, **overrides})
    return json.loads(output([sys.executable, __file__, scenario, settings], environment(threads)))


def _child(scenario: str, settings: str) -> None:
    import cosim

    overrides = json.loads(settings)
    brief = {"data.train_limit": 200, "data.test_limit": 10}
    cosim.run(scenario, {**overrides, **brief, "training.epochs": 1})  # Loads the kernels.
    result = cosim.run(scenario, overrides)
    figures = {"train_s": result.host.train_s, "events": result.host.events}
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({**figures, "accuracy": result.accuracy.test, "peak_mb": peak_mb}))


if __name__ == "__main__":
    _child(*sys.argv[1:])
