format: 1
description: "Table II: the CNN with D2D variation alone"
extends: paper/fashion-ideal

training: {learning_rate: 0.5}
device: {d2d: 1}
