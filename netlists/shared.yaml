format: 1
description: One bank of converters for each layer, and one pulse generator for the chip
extends: baseline

instances:
  dac: {per: layer}
  adc: {per: layer}
  programmer: {per: chip}
  pulse_generator: {per: chip}
