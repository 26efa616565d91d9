format: 1
description: The most accurate CNN found for the paper's device
extends: fashion-best

network:
  - conv: {filters: 32, kernel: 3, padding: same, bias: false, learning_rate_factor: 0.15}
  - max_pool
  - batch_norm
  - activation: relu
  - residual:
      - conv: {filters: 32, kernel: 3, padding: same, bias: false}
      - batch_norm
  - activation: relu
  - conv: {filters: 64, kernel: 3, padding: same, bias: false}
  - max_pool
  - batch_norm
  - activation: relu
  - flatten
  - dense: {units: 128, bias: false, learning_rate_factor: 3}
  - batch_norm
  - activation: relu
  - dense: {units: 10, gain: 0.25, learning_rate_factor: 0.15}
training: {epochs: 10}
