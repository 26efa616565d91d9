format: 1
description: The most accurate CNN found for the paper's device
extends: paper/cnn

training:
  scheme: error-feedback
  epochs: 16
  learning_rate: 5
  digital_learning_rate: 0.2
  schedule: cosine
