format: 1
kind: adc
description: A slow ADC with round figures
node: 32 nm
settings: {bits: 6, rated_bits: 6}
figures:
  conversion_time: {value: 2 ns, assumption: A round number.}
  conversion_energy: {value: 1 pJ, assumption: A round number.}
  area: {value: 1000 um2, assumption: A round number.}
  leakage: {value: 10 uW, assumption: A round number.}
