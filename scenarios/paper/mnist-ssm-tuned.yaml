format: 1
description: The MLP with SSM, a longer momentum and a falling rate
extends: mnist-ssm

training:
  learning_rate: 3
  momentum: 0.99
  schedule: cosine
hardware:
  # At the default range, a hundredth of a typical gradient is less than the word's lowest bit.
  momentum_buffer: {full_scale: 0.005}
