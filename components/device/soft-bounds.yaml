format: 1
kind: device
description: Fine symmetric steps that shrink toward the ends, as Tiki-Taka wants
source: >-
  An assumption throughout, and no measured device. Up and down steps balance at mid-range.
settings:
  law: soft-bounds
  read_voltage: 0.1 V
  potentiation_voltage: -2 V
  potentiation_width: 100 ns
  depression_voltage: 2 V
  depression_width: 100 ns
  min_conductance: 1 uS
  max_conductance: 10 uS
  potentiation_step: 0.5%
  depression_step: 0.5%
  d2d: {min_conductance: 3%, max_conductance: 3%, step: 30%, asymmetry: 1%}
  p2p: {step: 30%}
