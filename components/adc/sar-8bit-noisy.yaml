format: 1
kind: adc
description: The same SAR ADC, with its noise and an offset
node: 32 nm
settings:
  architecture: sar
  bits: 8
  rated_bits: 8
figures:
  conversion_time:
    value: 833 ps
    source: 1.2 GS/s. Kull, ISSCC 2013, 26.4, as listed in Murmann's ADC survey.
  conversion_energy:
    value: 2.55 pJ
    source: 3.06 mW at 1.2 GS/s. Kull, ISSCC 2013, 26.4, as listed in Murmann's ADC survey.
  area:
    value: 1500 um2
    source: Kull, ISSCC 2013, 26.4, as listed in Murmann's ADC survey.
  leakage:
    value: 30 uW
    assumption: No figure was found. Taken as 1% of the power at full rate.
  noise:
    value: 0.38%
    assumption: >-
      All that lowers its 8 bits to an effective 6.2 is taken as noise. Kull, ISSCC 2013, 26.4, as
      listed in Murmann's ADC survey.
  offset:
    value: 0.2%
    assumption: No figure was found. Taken as half a step at its rated bits.
