format: 1
description: "Table II: the CNN in plain floats"
extends: paper/cnn

training:
  scheme: software
  epochs: 2
  learning_rate: 0.5
  schedule: cosine
