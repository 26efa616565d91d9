"""PyTorch models on a simulated chip, for inference and training. It needs the `torch` extra."""

from importlib.util import find_spec

from cosim.errors import install_advice

if find_spec("torch") is None:
    raise ModuleNotFoundError(
        f"cosim.torch needs PyTorch. {install_advice('torch', 'torch')}", name="torch"
    )

from cosim.torch import internals  # noqa: F401 (it checks PyTorch before anything leans on it)
from cosim.torch.evaluation import evaluate
from cosim.torch.module import Chip, convert
from cosim.torch.optimizer import SGD
from cosim.torch.tuning import fine_tuning

__all__ = ["SGD", "Chip", "convert", "evaluate", "fine_tuning"]
