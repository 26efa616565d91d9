format: 1
description: Table IV's CNN, which is wider and has a learning rate for each layer
extends: paper/cnn

# The first and last layers have few weights with large gradients, and the widest has the smallest.
network:
  - conv: {filters: 16, kernel: 5, padding: same, bias: false, learning_rate_factor: 0.1}
  - max_pool
  - batch_norm
  - activation: relu
  - conv: {filters: 48, kernel: 5, padding: same, bias: false}
  - max_pool
  - batch_norm
  - activation: relu
  - flatten
  - dense: {units: 768, bias: false, learning_rate_factor: 6}
  - batch_norm
  - activation: relu
  - dense: {units: 10, gain: 0.08, learning_rate_factor: 0.4}
