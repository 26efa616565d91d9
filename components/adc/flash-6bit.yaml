format: 1
kind: adc
description: 6-bit flash ADC, 5 GS/s
node: 32 nm
settings:
  architecture: flash
  bits: 6
  rated_bits: 6
figures:
  conversion_time:
    value: 200 ps
    source: 5 GS/s. Chen and Pileggi, VLSI 2013, 21.3, as listed in Murmann's ADC survey.
  conversion_energy:
    value: 1.7 pJ
    source: >-
      8.5 mW at 5 GS/s. Chen and Pileggi, VLSI 2013, 21.3, as listed in Murmann's ADC survey.
  area:
    value: 20000 um2
    source: Chen and Pileggi, VLSI 2013, 21.3, as listed in Murmann's ADC survey.
  leakage:
    value: 85 uW
    assumption: No figure was found. Taken as 1% of the power at full rate.
  noise:
    value: 0.93%
    assumption: >-
      All that lowers its 6 bits to an effective 4.8 is taken as noise. Chen and Pileggi, VLSI
      2013, 21.3, as listed in Murmann's ADC survey.
  offset:
    value: 0.8%
    assumption: No figure was found. Taken as half a step at its rated bits.
