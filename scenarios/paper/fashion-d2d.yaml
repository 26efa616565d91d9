format: 1
description: "Table II: the CNN with D2D variation alone"
extends: paper/fashion-ideal

device: {d2d: 1}
