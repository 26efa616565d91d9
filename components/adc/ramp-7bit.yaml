format: 1
kind: adc
description: 7-bit interleaved ramp ADC, 1 GS/s
node: 130 nm
settings:
  architecture: ramp
  bits: 7
  rated_bits: 7
figures:
  conversion_time:
    value: 1 ns
    source: 1 GS/s. Danesh, VLSI 2011, 25.4, as listed in Murmann's ADC survey.
  conversion_energy:
    value: 26.5 pJ
    source: 26.5 mW at 1 GS/s. Danesh, VLSI 2011, 25.4, as listed in Murmann's ADC survey.
  area:
    value: 550000 um2
    source: Danesh, VLSI 2011, 25.4, as listed in Murmann's ADC survey.
  leakage:
    value: 265 uW
    assumption: No figure was found. Taken as 1% of the power at full rate.
  noise:
    value: 0.32%
    assumption: >-
      All that lowers its 7 bits to an effective 6.2 is taken as noise. Danesh, VLSI 2011, 25.4,
      as listed in Murmann's ADC survey.
  offset:
    value: 0.4%
    assumption: No figure was found. Taken as half a step at its rated bits.
