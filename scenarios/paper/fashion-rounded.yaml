format: 1
description: "Table II: the CNN with rounded pulse counts alone"
extends: paper/fashion-ideal

training:
  pulse_rounding: true
  learning_rate: 10
