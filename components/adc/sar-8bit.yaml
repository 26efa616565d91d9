format: 1
kind: adc
description: 8-bit successive-approximation ADC, 1.2 GS/s, that only rounds and clips
node: 32 nm
settings:
  bits: 8
  rated_bits: 8
figures:
  conversion_time:
    value: 833 ps
    source: 1.2 GS/s. Kull, ISSCC 2013, 26.4, as listed in Murmann's ADC survey.
  conversion_energy:
    value: 2.55 pJ
    source: >-
      3.06 mW at 1.2 GS/s. Kull, ISSCC 2013, 26.4, as listed in Murmann's ADC survey. Its
      effective resolution is 6.2 bits.
  area:
    value: 1500 um2
    source: Kull, ISSCC 2013, 26.4, as listed in Murmann's ADC survey.
  leakage:
    value: 30 uW
    assumption: No figure was found. Taken as 1% of the power at full rate.
