format: 1
description: "Table II: the CNN with every non-ideality, and no SSM"
extends: paper/cnn

training:
  scheme: open-loop
  epochs: 8
  learning_rate: 80
  schedule: cosine
