format: 1
name: mnist-ssm
description: The paper's 784-256-10 network on full MNIST, with SSM and all variation

data: {name: mnist}
network:
  - dense: {units: 256, activation: clipped_relu, bias: false}
  - dense: {units: 10, bias: false}
training: {scheme: ssm, epochs: 8, batch_size: 100}
device: {part: filament, d2d: 1.0, p2p: 1.0}
netlist: baseline
