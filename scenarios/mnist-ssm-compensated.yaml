format: 1
description: The paper's MLP with SSM, compensated by read and verify
extends: mnist-ssm

training:
  learning_rate: 5
  momentum: 0.99
  schedule: cosine
  compensation: verify
hardware:
  # At the default range, a hundredth of a typical gradient is less than the word's lowest bit.
  momentum_buffer: {full_scale: 0.005}
