format: 1
description: The MLP with all variation, and closed-loop, rounded pulses
extends: mnist-ssm

training:
  scheme: closed-loop
  learning_rate: 20
  schedule: cosine
