format: 1
description: "Table II: the MLP in plain floats"
extends: mnist-ssm

training:
  scheme: software
  epochs: 3
  learning_rate: 1
  schedule: cosine
