format: 1
name: ssm-mnist
description: The MLP and chip of rpu-mnist under SSM, with a narrow gradient and overlapped writes
extends: rpu-mnist

training: {scheme: ssm, learning_rate: 150}
hardware:
  gradient_unit: {part: integer-mac}
  controller: {overlap_batches: true}
