format: 1
kind: gradient_unit
description: 16-bit floating-point multiply-add array
node: 45 nm
settings:
  lanes: 1024
figures:
  cycle_time:
    value: 1 ns
    assumption: A 1 GHz clock, with one operation a lane each cycle.
  operation_energy:
    value: 1.5 pJ
    source: >-
      A 16-bit float multiply (1.1 pJ) and add (0.4 pJ). Horowitz, ISSCC 2014; second-hand, from
      the esim energy model.
  area_per_lane:
    value: 3000 um2
    assumption: >-
      A 16-bit float multiplier (1640 um2) and adder (1360 um2). Widely quoted for 45 nm, but no
      citable source was found.
  leakage_per_lane:
    value: 26 uW
    assumption: In proportion to area, from Aladdin's 40 nm 32-bit adder (2.4 uW for 278 um2).
