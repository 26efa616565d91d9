format: 1
description: "Table II: the CNN with open-loop updates alone"
extends: paper/fashion-ideal

training:
  scheme: open-loop
  learning_rate: 1
