format: 1
description: The most accurate 784-256-10 network found for the paper's device
extends: mnist-ssm

network:
  - dense: {units: 256, activation: relu, gain: 0.5}
  - dense: {units: 10, gain: 0.5}
training:
  scheme: error-feedback
  epochs: 12
  learning_rate: 4
  schedule: cosine
