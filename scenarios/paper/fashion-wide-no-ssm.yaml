format: 1
description: "Table IV: the wider CNN with every non-ideality, and no SSM"
extends: paper/cnn-wide

training:
  scheme: open-loop
  epochs: 8
  learning_rate: 320
  digital_learning_rate: 1
  schedule: cosine
