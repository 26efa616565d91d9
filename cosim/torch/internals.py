"""Checks that PyTorch has the private parts that cosim leans on, as any release may drop one."""

from contextlib import suppress
from importlib import import_module
from operator import attrgetter

import torch

TESTED = "2.13.0"
PRIVATE = (
    "utils._python_dispatch.TorchDispatchMode",
    "_C.DispatchKey.CompositeImplicitAutograd",
    "_C._autograd._get_current_graph_task_keep_graph",
    "_C._autograd._top_saved_tensors_default_hooks",
    "_C._current_graph_task_id",
    "_C._dispatch_has_kernel",
    "_C._dispatch_has_kernel_for_dispatch_key",
    "_grouped_mm",
    "autograd._get_sequence_nr",
    "autograd.graph.Node._sequence_nr",
)


def check() -> None:
    with suppress(ImportError):
        import_module("torch.utils._python_dispatch")
    for name in PRIVATE:
        try:
            attrgetter(name)(torch)
        except AttributeError:
            raise ImportError(
                f"cosim.torch needs torch.{name}, which PyTorch {torch.__version__} lacks. "
                f"Install a release that was tested: pip install torch=={TESTED}"
            ) from None


check()
