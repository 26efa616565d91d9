format: 1
kind: gradient_array
description: Tiki-Taka's second array and its reference, with the figures of the tile and its drivers
source: The netlist's tile and pulse_generator. This part has no figure of its own.
settings:
  transfer_steps: 8
  shift_pairs: 32
