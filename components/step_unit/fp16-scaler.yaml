format: 1
kind: step_unit
description: Multipliers that turn gradients into changes of weight
node: 45 nm
settings:
  lanes: 64
figures:
  cycle_time:
    value: 1 ns
    assumption: A 1 GHz clock, with one operation a lane each cycle.
  operation_energy:
    value: 1.1 pJ
    source: A 16-bit float multiply. Horowitz, ISSCC 2014; second-hand, from the esim energy model.
  area_per_lane:
    value: 1640 um2
    assumption: A 16-bit float multiplier. Widely quoted for 45 nm, but no citable source was found.
  leakage_per_lane:
    value: 14 uW
    assumption: In proportion to area, from Aladdin's 40 nm 32-bit adder (2.4 uW for 278 um2).
