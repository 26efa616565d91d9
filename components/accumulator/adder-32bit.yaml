format: 1
kind: accumulator
description: 32-bit adders
node: 40 nm
settings:
  lanes: 256
figures:
  cycle_time:
    value: 1 ns
    assumption: A 1 GHz clock, with one operation a lane each cycle.
  operation_energy:
    value: 0.21 pJ
    source: >-
      A 32-bit adder in Aladdin's 40 nm model (Shao, ISCA 2014), from the Accelergy library
      plug-in; a modelling constant.
  area_per_lane:
    value: 278 um2
    source: >-
      A 32-bit adder in Aladdin's 40 nm model (Shao, ISCA 2014), from the Accelergy library
      plug-in; a modelling constant.
  leakage_per_lane:
    value: 2.4 uW
    source: >-
      A 32-bit adder in Aladdin's 40 nm model (Shao, ISCA 2014), from the Accelergy library
      plug-in; a modelling constant.
