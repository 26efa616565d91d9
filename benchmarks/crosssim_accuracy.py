"""The accuracy of a CIFAR-10 ResNet-20 in cosim and in CrossSim, under equal settings.

    python benchmarks/crosssim_accuracy.py resnet20.onnx cifar10.npz [DESIGN]...

CrossSim's folder must be on PYTHONPATH. docs/evidence/oracles.md gives the method and the figures.
"""

import argparse
import copy
import re
from dataclasses import dataclass, replace

import numpy as np
import onnx
import torch
from simulator import CrossSimParameters
from simulator.algorithms.dnn.torch.convert import from_torch
from torch import nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_weights

import cosim.torch

LOW_S, HIGH_S, VOLTS, BITS = 1e-6, 10e-6, 0.1, 8
PERCENTILE, CALIBRATION_IMAGES, BATCH = 99.99, 32, 25


@dataclass(frozen=True)
class Design:
    pairs: bool
    """Whether a weight is a one-sided pair, or one cell whose offset is subtracted digitally."""
    rows: int
    error: float
    """The programming error, as a share of the greatest conductance or else of the cell's own."""
    is_proportional: bool
    wire_ohms: float = 0.0


DESIGNS = {
    "pairs": Design(True, 576, 0.015, False),
    "offset": Design(False, 144, 0.015, True),
    "wires": Design(True, 144, 0.05, True, wire_ohms=5.0),
}


class Network(nn.Module):
    """The ONNX graph, with all normalisation folded into the weights. No input is negative."""

    def __init__(self, path):
        super().__init__()
        graph = onnx.load(path).graph
        stored = {
            own.name: torch.tensor(onnx.numpy_helper.to_array(own)) for own in graph.initializer
        }
        self.mean, self.layers, self.steps = stored["mean"], nn.ModuleList(), []
        self.first = graph.node[1].output[0]
        for node in graph.node[2:]:
            given = {own.name: onnx.helper.get_attribute_value(own) for own in node.attribute}
            inputs, tensors = [*node.input], [stored.get(name) for name in node.input[1:]]
            if node.op_type == "Conv":
                outputs, channels, size, _ = tensors[0].shape
                padding = size // 2 if self.layers else 0
                layer = nn.Conv2d(channels, outputs, size, given["strides"][0], padding)
                layer.weight.data, layer.bias.data = tensors[0], torch.zeros(outputs)
                if not self.layers:
                    layer.weight /= stored["std"]
                    layer.bias -= (layer.weight * self.mean).sum((1, 2, 3))
            elif node.op_type == "Gemm":
                layer = nn.Linear(*tensors[0].shape[::-1])
                layer.weight.data, layer.bias.data = tensors
            elif node.op_type == "BatchNormalization":
                scale, shift, mean, variance = tensors
                layer.weight, layer.bias = fuse_conv_bn_weights(
                    layer.weight,
                    layer.bias,
                    mean,
                    variance,
                    given.get("epsilon", 1e-5),
                    scale,
                    shift,
                )
            if node.op_type in ("Conv", "Gemm"):
                self.layers.append(layer)
            self.steps.append((node.op_type, inputs, node.output[0], len(self.layers) - 1))

    def padded(self, pixels):
        """Pad with the mean, which normalisation would have made zero."""
        return (functional.pad(pixels - self.mean, (1, 1, 1, 1)) + self.mean).clip(0)

    def forward(self, x):
        values = {self.first: x}
        for kind, inputs, output, number in self.steps:
            x = values[inputs[0]]
            if kind in ("Conv", "Gemm"):
                x = self.layers[number](x.flatten(1) if kind == "Gemm" else x)
            elif kind == "Add":
                x = x + values[inputs[1]]
            elif kind == "Relu":
                x = x.relu()
            elif kind == "GlobalAveragePool":
                x = x.mean((2, 3), keepdim=True)
            values[output] = x
        return x


class Unfolded(nn.Module):
    """A layer as one matrix whose rows are in cosim's order, so that they meet the same wires."""

    def __init__(self, layer):
        super().__init__()
        weight = (
            layer.weight.reshape(*layer.weight.shape, 1, 1)
            if layer.weight.ndim == 2
            else layer.weight
        )
        self.size, self.is_dense = weight.shape[2], layer.weight.ndim == 2
        self.where = {} if self.is_dense else {"padding": layer.padding, "stride": layer.stride}
        self.product = nn.Conv2d(weight[0].numel(), len(weight), 1)
        self.product.weight.data = weight.permute(0, 2, 3, 1).flatten(1)[..., None, None].clone()
        self.product.bias.data = layer.bias.clone()

    def vectors(self, x):
        x = x[..., None, None] if self.is_dense else x
        windows = functional.unfold(x, self.size, **self.where)
        side = round(windows.shape[2] ** 0.5)
        return (
            windows.unflatten(1, (x.shape[1], -1)).transpose(1, 2).reshape(len(x), -1, side, side)
        )

    def forward(self, x):
        out = self.product(self.vectors(x))
        return out.flatten(1) if self.is_dense else out


def ranges(model, images, design):
    """Return each layer's input range, and its ADC's in full-scale cells, from the floats."""
    found = []

    def note(layer, inputs):
        own = Unfolded(layer)
        top = float(np.percentile(inputs[0], PERCENTILE))
        weights = own.product.weight.flatten(1) / own.product.weight.abs().max()
        levels = weights if design.pairs else (weights + 1) / 2
        cells = levels * (1 - LOW_S / HIGH_S) + (0 if design.pairs else LOW_S / HIGH_S)
        drives = (own.vectors(inputs[0]).flatten(2) / top).clip(0, 1)
        tiles = zip(cells.split(design.rows, 1), drives.split(design.rows, 1), strict=True)
        sums = torch.stack([tile @ drive for tile, drive in tiles])
        found.append((top, float(np.percentile(sums.abs(), PERCENTILE))))

    hooks = [layer.register_forward_pre_hook(note) for layer in model.layers]
    model(images)
    for hook in hooks:
        hook.remove()
    return found


def in_cosim(model, example, design, tops, seed):
    cells = {"law": "constant-step", "min_conductance": LOW_S, "max_conductance": HIGH_S}
    for direction, volts in (("potentiation", -2), ("depression", 2)):
        cells |= {f"{direction}_voltage": volts, f"{direction}_width": "100 ns"}
        cells[f"{direction}_step"] = "1%"
    if design.error:
        ends = (LOW_S, HIGH_S) if design.is_proportional else (HIGH_S,)
        cells["programming_error"] = [
            {"age": "1 s", "spread": [design.error * end for end in ends]}
        ]
    tile, adc = {"rows": design.rows, "wire_resistance": design.wire_ohms}, {"bits": BITS}
    if design.pairs:
        tile |= {"mapping": "differential", "pairs": "one-sided"}
    else:
        adc["offset_subtraction"] = "digital"
    scenario = {
        "seed": seed,
        "netlist": "ideal",
        "network": {"programming": "exact", "weight_range": 1},
        "device": {"part": {"kind": "device", "settings": cells | {"read_voltage": VOLTS}}},
        "hardware": {"tile": tile, "adc": adc, "dac": {"bits": BITS}},
        "layers": [
            {
                "match": f"layers.{number}",
                "hardware": {"dac": {"range": top}, "adc": {"range": sums * HIGH_S * VOLTS}},
            }
            for number, (top, sums) in enumerate(tops)
        ],
    }
    return cosim.torch.convert(model, example, scenario).eval()


def in_crosssim(model, design, tops, seed, superposes=True):
    def parameters(top, sums):
        own = CrossSimParameters()
        own.core.style, own.core.rows_max = "BALANCED" if design.pairs else "OFFSET", design.rows
        inputs, device, wires = (
            own.core.mapping.inputs.mvm,
            own.xbar.device,
            own.xbar.array.parasitics,
        )
        inputs.percentile, inputs.min, inputs.max = None, 0.0, top
        device.Rmin, device.Rmax = 1 / HIGH_S, 1 / LOW_S
        if design.error:
            error, how = (
                device.programming_error,
                ("Independent", "Proportional")[design.is_proportional],
            )
            error.enable, error.model, error.magnitude = True, f"Normal{how}Device", design.error
        wires.enable, wires.Rp_row, wires.Rp_col = bool(design.wire_ohms), *[design.wire_ohms] * 2
        own.simulation.Verr_th_mvm = 1e-6 if superposes else 1e-5
        own.simulation.Niters_max_parasitics, own.simulation.hide_convergence_msg = 200, True
        own.xbar.dac.mvm.model = "QuantizerDAC"
        own.xbar.adc.mvm.model = "SignMagnitudeADC" if design.pairs else "QuantizerADC"
        dac, adc = own.xbar.dac.mvm, own.xbar.adc.mvm
        dac.bits, dac.signed, adc.bits, adc.signed = BITS, False, BITS, design.pairs
        for way in (adc, own.xbar.adc.vmm):
            way.calibrated_range = [-sums if design.pairs else 0.0, sums]
        return own

    np.random.seed(seed)
    model = copy.deepcopy(model)
    model.layers = nn.ModuleList(map(Unfolded, model.layers))
    model = from_torch(model, [parameters(*own) for own in tops]).eval()
    if design.wire_ohms and superposes:
        for layer in model.layers:
            for pair in layer.product.core.core.cores[0]:
                superpose(pair.core_pos)
                superpose(pair.core_neg)
    return model


def superpose(array):
    """Have CrossSim solve its circuit for each row alone. As that is linear, products are sums."""
    array.matrix = array.run_xbar_mvm(np.eye(array.matrix.shape[1], dtype=np.float32))
    array.simulate_parasitics = False


def distance(scores, others):
    return float((scores - others).norm() / others.norm())


def worst_layer(ours, theirs, images):
    """Return the greatest distance between two layers' outputs, when both get cosim's inputs."""
    found, layers = [], dict(ours.named_modules())
    hooks = [
        layers[name].register_forward_hook(
            lambda _, inputs, out, other=other: found.append(distance(out, other(*inputs)))
        )
        for name, other in zip(
            (name for name in layers if re.search(r"layers\.\d+$", name)),
            theirs.layers,
            strict=True,
        )
    ]
    ours(images)
    for hook in hooks:
        hook.remove()
    return max(found)


def compare(name, model, calibration, images, labels, seeds):
    def scores(network):
        return torch.cat([network(batch) for batch in images.split(BATCH)])

    def both(design, seed):
        ours = in_cosim(model, calibration[:2], design, tops, seed)
        return ours, in_crosssim(model, design, tops, seed)

    def accuracy(found):
        return 100 * float((found.argmax(1) == labels).float().mean())

    design, floats = DESIGNS[name], scores(model)
    tops, exact = ranges(model, calibration, design), replace(design, error=0)
    chips = both(exact, 0)
    ours, theirs = map(scores, chips)
    same = int((ours.argmax(1) == theirs.argmax(1)).sum())
    print(
        f"{name}: floats {accuracy(floats):.1f}%. With no programming error, cosim "
        f"{accuracy(ours):.1f}% and CrossSim {accuracy(theirs):.1f}%, with {same} answers alike. "
        "Their scores are "
        f"{distance(ours, theirs):.2%} apart, and {distance(theirs, floats):.2%} from the floats'.",
        flush=True,
    )
    print(f"  On equal inputs, layers are at most {worst_layer(*chips, images[:4]):.2%} apart.")
    if design.wire_ohms:
        whole = in_crosssim(model, exact, tops, 0, superposes=False)(images[:1])
        print(
            f"  Superposition moves CrossSim's first scores by {distance(theirs[:1], whole):.2%}."
        )
    runs = [
        [(accuracy(own), 100 * distance(own, floats)) for own in map(scores, both(design, seed))]
        for seed in range(seeds)
    ]
    for side, own in zip(("cosim", "CrossSim"), np.transpose(runs, (1, 0, 2)), strict=True):
        (mean, error), (spread, error_spread) = own.mean(0), own.std(0, ddof=1)
        print(
            f"  {side}: {mean:.1f} +- {spread:.1f}%, with scores "
            f"{error:.1f} +- {error_spread:.1f}% from the floats'. "
            f"By seed: {own[:, 0].round(1).tolist()}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("data")
    parser.add_argument("designs", nargs="*", default=DESIGNS, metavar="DESIGN")
    parser.add_argument("--images", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=6)
    options = parser.parse_args()
    model = Network(options.model).eval()
    with np.load(options.data) as data:
        pixels = data["x_train"][:CALIBRATION_IMAGES], data["x_test"][: options.images]
        labels = torch.tensor(data["y_test"][: options.images])
    calibration, images = (model.padded(torch.tensor(x).permute(0, 3, 1, 2) / 255) for x in pixels)
    for name in options.designs:
        compare(name, model, calibration, images, labels, options.seeds)


if __name__ == "__main__":
    with torch.no_grad():
        main()
