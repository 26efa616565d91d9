"""The accuracy of pulsed SGD, c-TTv2 and AGAD in cosim and in aihwkit, under equal settings.

    python benchmarks/aihwkit_training.py PYTHON [CASE]... [--seeds N]

PYTHON is an interpreter that has aihwkit. docs/evidence/oracles.md gives the method and figures.
"""

import argparse
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

HIDDEN, BATCH, SPREAD, LONGEST, GRANULARITY = 64, 16, 0.3, 5, 1000
RATES = (0.2, 0.05)
"""The learning rate in each epoch."""
SAMPLES = 32_000
PULSE_WORTH = 0.01
"""What cosim takes a pulse on the second array to be worth."""


class Case(NamedTuple):
    scheme: str
    law: str
    step: float
    """The mean step at a weight of 0, of a range of 2."""
    lopsided: float = 0.0
    """The step up is this share more than the mean, and the step down as much less."""
    reference_error: float = 0.0


CASES = {
    "pulsed-sgd": Case("pulsed-sgd", "constant-step", 0.002),
    "pulsed-sgd-lopsided": Case("pulsed-sgd", "constant-step", 0.002, lopsided=0.3),
    "c-ttv2": Case("c-ttv2", "soft-bounds", 0.02),
    "agad": Case("agad", "soft-bounds", 0.02),
    "agad-reference": Case("agad", "soft-bounds", 0.02, reference_error=0.3),
    "tiki-taka": Case("tiki-taka", "soft-bounds", 0.02),
    "tiki-taka-reference": Case("tiki-taka", "soft-bounds", 0.02, reference_error=0.3),
}


def in_cosim(case, seed, data):
    import cosim

    cells = {"law": case.law, "read_voltage": 0.1, "min_conductance": 1e-6, "max_conductance": 1e-5}
    for way, sign in (("potentiation", 1), ("depression", -1)):
        cells |= {f"{way}_voltage": 2, f"{way}_width": 1e-7}
        cells[f"{way}_step"] = case.step / 2 * (1 + sign * case.lopsided)
    cells |= {"d2d": {"step": SPREAD}, "p2p": {"step": SPREAD}}
    training = {"scheme": case.scheme, "epochs": len(RATES), "batch_size": BATCH, "reinit": "none"}
    training |= dict.fromkeys(("learning_rate", "digital_learning_rate"), RATES[0])
    scenario = {
        "seed": seed,
        "data": {"path": data},
        "network": [{"dense": {"units": HIDDEN, "activation": "relu"}}, {"dense": {"units": 10}}],
        "training": training | {"decay": RATES[1] / RATES[0]},
        "device": {"part": {"kind": "device", "settings": cells}},
        "netlist": "ideal",
        "hardware": {"tile": {"rows": 784, "cols": HIDDEN}},
    }
    if case.scheme != "pulsed-sgd":  # aihwkit reads one row after each sample.
        scenario["training"]["learning_rate"] *= BATCH / GRANULARITY * case.step / PULSE_WORTH
        scenario["hardware"] |= {
            "pulse_train_unit": {"gain": "auto", "max_length": LONGEST},
            "gradient_array": {"reference_error": case.reference_error},
            "transfer_buffer": {"word_bits": 24},
        }
        scenario["layers"] = [
            {
                "match": f"dense{n}",
                "hardware": {"gradient_array": {"transfer_steps": rows // BATCH}},
            }
            for n, rows in enumerate((784, HIDDEN))
        ]
    return cosim.run(scenario).accuracy.test


def aihwkit_config(case, seed):
    from aihwkit.simulator.configs import IOParameters, build_config, devices

    cells = {"dw_min": case.step, "dw_min_dtod": SPREAD, "dw_min_std": SPREAD, "w_min": -1}
    cells |= {"w_max": 1, "w_max_dtod": 0, "w_min_dtod": 0, "up_down_dtod": 0}
    cells |= {"up_down": case.lopsided, "construction_seed": seed + 1}
    exact = IOParameters(is_perfect=True)
    if case.scheme == "pulsed-sgd":
        return build_config(
            "sgd", devices.ConstantStepDevice(**cells), exact, construction_seed=seed + 1
        )
    device = devices.SoftBoundsReferenceDevice(**cells, mult_noise=True)
    name = case.scheme.replace("tiki-taka", "c-ttv2")
    config = build_config(name, device, exact, construction_seed=seed + 1)
    own = config.device
    own.unit_cell_devices[0].reference_std = case.reference_error
    own.auto_granularity, own.in_chop_prob = GRANULARITY, 0.1 * (case.scheme != "tiki-taka")
    own.transfer_forward = IOParameters(out_bound=1, out_res=254, out_noise=0)
    own.transfer_forward.bound_management = type(exact.bound_management).NONE
    return config


def in_aihwkit(case, seed, data):
    import torch
    from aihwkit.nn import AnalogLinear
    from aihwkit.optim import AnalogSGD

    torch.manual_seed(seed)
    with np.load(data) as own:
        x, y, tests, answers = (
            torch.tensor(own[f"{a}_{b}"]) for b in ("train", "test") for a in "xy"
        )
    layers = [
        AnalogLinear(*size, rpu_config=aihwkit_config(case, 2 * seed + n))
        for n, size in enumerate(((784, HIDDEN), (HIDDEN, 10)))
    ]
    for layer in layers:
        shape = layer.out_features, layer.in_features
        layer.set_weights(0.05 * torch.randn(shape), torch.zeros(shape[0]))
    model = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1])
    optimizer = AnalogSGD(model.parameters(), lr=RATES[0])
    for rate in RATES:
        for group in optimizer.param_groups:
            group["lr"] = rate
        for batch in torch.randperm(len(x)).split(BATCH):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(model(x[batch]), y[batch]).backward()
            optimizer.step()
    return float((model.eval()(tests).argmax(1) == answers).float().mean())


def save_digits(path):
    from cosim.training.plan import make_plan

    choice = {"name": "mnist", "train_limit": SAMPLES}
    data = make_plan({"data": choice, "network": [{"dense": {"units": 10}}]}).data()
    arrays = {}
    for name, samples in (("train", data.train), ("test", data.test)):
        x, y = samples.batch(slice(None))
        arrays |= {f"x_{name}": x.reshape(len(x), -1), f"y_{name}": y.astype(np.int64)}
    np.savez(path, **arrays)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python")
    parser.add_argument("cases", nargs="*", default=CASES, metavar="CASE")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peer-data", help=argparse.SUPPRESS)
    options = parser.parse_args()
    seeds = range(options.seeds)
    if options.peer_data:
        print(*(in_aihwkit(CASES[options.cases[0]], seed, options.peer_data) for seed in seeds))
        return
    with tempfile.TemporaryDirectory() as folder:
        save_digits(data := str(Path(folder) / "digits.npz"))
        for name in options.cases:
            peer = [
                options.python,
                __file__,
                "",
                name,
                f"--seeds={len(seeds)}",
                f"--peer-data={data}",
            ]
            theirs = subprocess.run(peer, check=True, stdout=subprocess.PIPE, text=True).stdout
            ours = [in_cosim(CASES[name], seed, data) for seed in seeds]
            for side, found in (("cosim", ours), ("aihwkit", [*map(float, theirs.split())])):
                each = ", ".join(f"{own:.2%}" for own in found)
                print(f"{name}, {side}: {statistics.mean(found):.2%} ({each})", flush=True)


if __name__ == "__main__":
    main()
