format: 1
name: quickstart
description: A small network on the embedded MNIST subset, in seconds

data: {name: mnist-small}
network:
  - dense: {units: 128, activation: clipped_relu}
  - dense: {units: 10}
training: {scheme: ssm, epochs: 5}
