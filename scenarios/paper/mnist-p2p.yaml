format: 1
description: "Table II: the MLP with P2P variation alone"
extends: paper/mnist-ideal

device: {p2p: 1}
