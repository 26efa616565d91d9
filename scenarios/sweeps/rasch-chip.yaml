format: 1
description: Rasch's four schemes on a whole 28 nm chip that could be built
base: rpu-mnist

# The second epoch gives the costs, since the first holds the pulses that prepare a second array.
set:
  data: {validation: 100, test_on: validation}
  network:
    - dense: {units: 512, activation: relu}
    - dense: {units: 512, activation: relu}
    - dense: {units: 10}
  training: {epochs: 2, epoch_samples: 1000, batch_size: 100, schedule: exponential}
cases:
  - name: pulsed SGD
  - name: c-TTv2
    set: &transfer
      training: {scheme: c-ttv2, learning_rate: 0.2}
      hardware.gradient_array.transfer_steps: 10  # About a row after two samples, as he has it
      netlist.instances.train_bus: {kind: bus, part: tile-bus, wires: 256, after: pulse_train_unit.out}
      netlist.instances.transfer_bus: {kind: bus, part: tile-bus, wires: 256, after: transfer_adc.out}
  - name: AGAD
    set: {<<: *transfer, training: {scheme: agad, learning_rate: 0.2}}
  - name: mixed precision
    set: {training: {scheme: error-feedback, learning_rate: 0.3}}
