format: 1
description: "Table II: the MLP with D2D variation alone"
extends: paper/mnist-ideal

device: {d2d: 1}
