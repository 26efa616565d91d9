format: 1
description: "Table II: the MLP on equal cells, with closed-loop, unrounded pulses"
extends: mnist-ssm

training:
  scheme: closed-loop
  pulse_rounding: false
  epochs: 3
  learning_rate: 1.5
  schedule: cosine
# Without D2D every weight would start at zero, where no gradient flows.
device: {d2d: 0, p2p: 0, initial_spread: 0.05}
