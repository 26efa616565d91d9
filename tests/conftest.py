import os
import signal

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from cosim.cli.main import main
from cosim.data.load import EMBEDDED
from cosim.physics.backends import open_backend
from tests.helpers import save_data

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    """Most tests hand NumPy arrays to the blocks, so only `-m gpu` may see a card."""
    if config.option.markexpr != "gpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""


@pytest.fixture(scope="session")
def backend():
    return open_backend("cpu")


@pytest.fixture(scope="session")
def digits(tmp_path_factory):
    """A `data` section for the embedded digits, shrunk to 7 x 7."""
    with np.load(EMBEDDED) as full:
        x_train, x_test = (
            full[key][:count].reshape(-1, 7, 4, 7, 4).mean(axis=(2, 4)).astype(np.uint8)
            for key, count in (("x_train", 4000), ("x_test", 500))
        )
        labels = full["y_train"][:4000], full["y_test"][:500]
    path = tmp_path_factory.mktemp("data") / "digits.npz"
    return save_data(path, x_train, labels[0], x_test, labels[1])


@pytest.fixture(scope="session")
def small(digits):
    """Five steps of a 49-24-10 network on 16 x 16 tiles. Change it through overrides."""
    return {
        "data": {**digits, "train_limit": 100, "test_limit": 40},
        "network": [
            {"dense": {"units": 24, "activation": "clipped_relu"}},
            {"dense": {"units": 10}},
        ],
        "training": {"epochs": 1, "batch_size": 20, "learning_rate": 4.0},
        "hardware": {"tile": {"rows": 16, "cols": 16}},
    }


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in an empty folder. An exception that escapes it fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )
