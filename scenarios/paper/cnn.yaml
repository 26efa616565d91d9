format: 1
description: The CNN, data, device and netlist that the fashion scenarios build on

data: {name: fashion-mnist}
network:
  - conv: {filters: 16, kernel: 5, padding: same, bias: false}
  - max_pool
  - batch_norm
  - activation: relu
  - conv: {filters: 32, kernel: 5, padding: same, bias: false}
  - max_pool
  - batch_norm
  - activation: relu
  - flatten
  - dense: {units: 256, bias: false}
  - batch_norm
  - activation: relu
  - dense: {units: 10, gain: 0.25}
device: {part: filament, d2d: 1.0, p2p: 1.0}
netlist: baseline
