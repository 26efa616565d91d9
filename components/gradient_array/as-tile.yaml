format: 1
kind: gradient_array
description: Tiki-Taka's second array and its reference, with the figures of the tile and its drivers
settings:
  transfer_steps: 8
  shift_pairs: 32
