format: 1
description: The MLP of mnist-ssm, trained by AGAD on cells with 100 steps
data: {name: mnist}
network:
  - dense: {units: 256, activation: relu}
  - dense: {units: 10}
training: {scheme: agad, batch_size: 100, learning_rate: 0.12, reinit: none}
device:
  part:
    kind: device
    settings:
      law: soft-bounds
      read_voltage: 0.1 V
      min_conductance: 1 uS
      max_conductance: 10 uS
      potentiation_voltage: 2 V
      potentiation_width: 100 ns
      potentiation_step: 1%
      depression_voltage: 2 V
      depression_width: 100 ns
      depression_step: 1%
      d2d: {step: 0.3}
      p2p: {step: 0.3}
hardware:
  pulse_train_unit: {gain: auto}
