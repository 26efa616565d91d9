format: 1
kind: adc
description: A small, slow 8-bit ramp ADC, meant for every column
node: 65 nm
settings:
  architecture: ramp
  bits: 8
  rated_bits: 8
figures:
  conversion_time:
    value: 256 ns
    assumption: One step of the ramp in each cycle of a 1 GHz clock.
  conversion_energy:
    value: 10.7 pJ
    assumption: >-
      A comparison of 41.7 fJ at each step, with the shared ramp and counter ignored. The
      comparator is that of TIMELY (Li, ISCA 2020, 65 nm); second-hand, from the Accelergy library
      plug-in.
  area:
    value: 88 um2
    assumption: >-
      That comparator (40 um2), and eight register bits of Aladdin's 40 nm model (5.98 um2 each).
  leakage:
    value: 0.76 uW
    assumption: In proportion to area, from Aladdin's 40 nm 32-bit adder (2.4 uW for 278 um2).
  noise:
    value: 0.1%
    assumption: No figure was found. Taken as a quarter of a step.
  offset:
    value: 0.2%
    assumption: No figure was found. Taken as half a step.
