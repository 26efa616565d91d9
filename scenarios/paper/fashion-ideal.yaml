format: 1
description: "Table II: the CNN on equal cells, with closed-loop, unrounded pulses"
extends: paper/cnn

training:
  scheme: closed-loop
  pulse_rounding: false
  epochs: 2
  learning_rate: 1.5
  schedule: cosine
# Without D2D every weight would start at zero, where no gradient flows.
device: {d2d: 0, p2p: 0, initial_spread: 0.05}
