format: 1
description: 16C5-MP2-32C5-MP2-128FC-10, unpadded, with SSM and all variation

data: {name: fashion-mnist}
network:
  - conv: {filters: 16, kernel: 5, bias: false, gain: 0.8}
  - max_pool
  - activation: relu
  - conv: {filters: 32, kernel: 5, bias: false, gain: 0.2}
  - max_pool
  - activation: relu
  - dense: {units: 128, activation: relu, bias: false, gain: 0.18}
  - dense: {units: 10, bias: false, gain: 0.35}
# Gains are 4 / sqrt(fan-in). With no normalisation, re-initialised weights leave the units dead,
# and a dead network would be timed on zeros.
training: {scheme: ssm, epochs: 1, batch_size: 100, learning_rate: 5, reinit: none}
