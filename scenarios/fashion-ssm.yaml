format: 1
description: The paper's CNN on full Fashion-MNIST, with SSM and all variation
extends: paper/cnn-wide

training:
  scheme: ssm
  epochs: 16
  learning_rate: 16
  digital_learning_rate: 1
  momentum: 0.99
  schedule: cosine
hardware:
  # The word must reach the first layer's gradient, and hold a hundredth of the widest layer's.
  momentum_buffer: {word_bits: 20, full_scale: 0.02}
