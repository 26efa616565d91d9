format: 1
description: "Tables II and IV: the MLP with every non-ideality, and no SSM"
extends: mnist-ssm

training:
  scheme: open-loop
  epochs: 25
  learning_rate: 45
  schedule: cosine
