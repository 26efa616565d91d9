format: 1
description: "Table II: the MLP with rounded pulse counts alone"
extends: paper/mnist-ideal

training:
  pulse_rounding: true
  learning_rate: 28
