format: 1
kind: adc
description: A 1-bit sense amplifier, which gives the sign alone
node: 28 nm
settings:
  architecture: sense
  bits: 1
  rated_bits: 1
figures:
  conversion_time:
    value: 1 ns
    source: >-
      The sense amplifier of MNSIM 2.0, scaled there from 65 nm; a weakly founded modelling
      constant.
  conversion_energy:
    value: 1.63 fJ
    source: >-
      The sense amplifier of MNSIM 2.0, scaled there from 65 nm; a weakly founded modelling
      constant.
  area:
    value: 1 um2
    source: >-
      The sense amplifier of MNSIM 2.0, scaled there from 65 nm; a weakly founded modelling
      constant.
  leakage:
    value: 16 nW
    assumption: No figure was found. Taken as 1% of the power at full rate.
  noise:
    value: 0.5%
    assumption: No figure was found.
  offset:
    value: 2%
    assumption: No figure was found. So small a latch is poorly matched.
