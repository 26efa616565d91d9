format: 1
description: "Table II: the MLP with open-loop updates alone"
extends: paper/mnist-ideal

training:
  scheme: open-loop
  learning_rate: 3
