format: 1
description: A CNN of 3 x 3 kernels on the paper's device, with error feedback
extends: paper/cnn

network:
  - conv: {filters: 32, kernel: 3, padding: same, bias: false}
  - max_pool
  - batch_norm
  - activation: relu
  - conv: {filters: 64, kernel: 3, padding: same, bias: false}
  - max_pool
  - batch_norm
  - activation: relu
  - flatten
  - dense: {units: 128, bias: false}
  - batch_norm
  - activation: relu
  - dense: {units: 10, gain: 0.25}
training:
  scheme: error-feedback
  epochs: 12
  learning_rate: 8
  digital_learning_rate: 0.2
  schedule: cosine
