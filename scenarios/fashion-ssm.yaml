format: 1
description: The paper's CNN on full Fashion-MNIST, with SSM and all variation
extends: paper/cnn

training:
  scheme: ssm
  epochs: 16
  learning_rate: 16
  digital_learning_rate: 0.2
  momentum: 0.99
  schedule: cosine
hardware:
  # At the default range, a hundredth of a typical gradient is less than the word's lowest bit.
  momentum_buffer: {full_scale: 0.003}
