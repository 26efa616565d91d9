format: 1
kind: dac
description: 8-bit DAC, 1.1 GS/s, rated without a crossbar's load
node: 40 nm
settings:
  bits: 8
  rated_bits: 8
figures:
  conversion_time:
    value: 909 ps
    source: >-
      1.1 GS/s. The DAC inside the SAR ADC of Chen, VLSI 2018; second-hand, from the Accelergy
      library plug-in.
  conversion_energy:
    value: 0.29 pJ
    source: >-
      0.32 mW at 1.1 GS/s. The DAC inside the SAR ADC of Chen, VLSI 2018; second-hand, from the
      Accelergy library plug-in.
  area:
    value: 438 um2
    source: >-
      Estimated from a die photograph. The DAC inside the SAR ADC of Chen, VLSI 2018; second-hand,
      from the Accelergy library plug-in.
  leakage:
    value: 3.2 uW
    assumption: No figure was found. Taken as 1% of the power at full rate.
