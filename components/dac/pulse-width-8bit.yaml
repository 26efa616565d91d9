format: 1
kind: dac
description: 8-bit pulse-width DAC
node: 65 nm
settings:
  drive: pulse-width
  bits: 8
  rated_bits: 8
figures:
  conversion_time:
    value: 1 ns
    assumption: One cycle of a 1 GHz clock to latch the word.
  time_step:
    value: 50 ps
    assumption: About two gate delays of a delay line at this node.
  conversion_energy:
    value: 37.5 fJ
    source: >-
      The pulse-width DAC of TIMELY (Li, ISCA 2020, 65 nm); second-hand, from the Accelergy
      library plug-in.
  area:
    value: 240 um2
    source: >-
      The pulse-width DAC of TIMELY (Li, ISCA 2020, 65 nm); second-hand, from the Accelergy
      library plug-in.
  leakage:
    value: 2.1 uW
    assumption: In proportion to area, from Aladdin's 40 nm 32-bit adder (2.4 uW for 278 um2).
