format: 1
kind: device
description: Few, lopsided and noisy steps that saturate early
source: >-
  An assumption throughout, and no measured device. It differs from `good` in its response and variation.
settings:
  law: exponential
  read_voltage: 0.1 V
  potentiation_voltage: -2 V
  potentiation_width: 100 ns
  depression_voltage: 2 V
  depression_width: 100 ns
  min_conductance: 1 uS
  max_conductance: 10 uS
  potentiation_pulses: 16
  depression_pulses: 16
  potentiation_nonlinearity: 2
  depression_nonlinearity: -7
  d2d: {min_conductance: 10%, max_conductance: 10%, step: 20%, nonlinearity: 20%}
  p2p: {range: 10%}
