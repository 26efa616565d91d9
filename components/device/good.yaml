format: 1
kind: device
description: 100 nearly linear steps, with little variation
source: >-
  An assumption throughout, and no measured device. It differs from `bad` in its response and variation.
settings:
  law: exponential
  read_voltage: 0.1 V
  potentiation_voltage: -2 V
  potentiation_width: 100 ns
  depression_voltage: 2 V
  depression_width: 100 ns
  min_conductance: 1 uS
  max_conductance: 10 uS
  potentiation_pulses: 100
  depression_pulses: 100
  potentiation_nonlinearity: 0.5
  depression_nonlinearity: -0.5
  d2d: {min_conductance: 3%, max_conductance: 3%, step: 5%, nonlinearity: 10%}
  p2p: {range: 0.2%}
