format: 1
kind: device
description: 100 equal steps each way, with no variation
source: >-
  An assumption throughout, and no measured device. It shows what the rest of the chip allows.
settings:
  law: constant-step
  read_voltage: 0.1 V
  potentiation_voltage: -2 V
  potentiation_width: 100 ns
  depression_voltage: 2 V
  depression_width: 100 ns
  min_conductance: 1 uS
  max_conductance: 10 uS
  potentiation_step: 1%
  depression_step: 1%
