format: 1
description: 16C5-MP2-32C5-MP2-128FC-10, unpadded, with SSM and all variation

data: {name: fashion-mnist}
network:
  - conv: {filters: 16, kernel: 5, bias: false, gain: 3}
  - max_pool
  - activation: relu
  - conv: {filters: 32, kernel: 5, bias: false}
  - max_pool
  - activation: relu
  - dense: {units: 128, activation: relu, bias: false, gain: 0.7}
  - dense: {units: 10, bias: false}
training: {scheme: ssm, epochs: 1, batch_size: 100, learning_rate: 0.5}
