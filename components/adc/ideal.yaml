format: 1
kind: adc
description: Converts without rounding, clipping or cost
settings:
  bits: ideal
figures:
  conversion_time:
    value: 0
    assumption: An ideal converter costs nothing.
  conversion_energy:
    value: 0
    assumption: An ideal converter costs nothing.
  area:
    value: 0
    assumption: An ideal converter costs nothing.
  leakage:
    value: 0
    assumption: An ideal converter costs nothing.
