format: 1
description: Marinella's cell and array on a whole 28 nm chip, beside a digital chip with SRAM
base: quickstart

set:
  data.test_limit: 100
  network:
    - dense: {units: 1024, activation: relu, bias: false, gain: 0.3}
    - dense: {units: 1024, activation: relu, bias: false, gain: 0.3}
    - dense: {units: 10, bias: false, gain: 0.3}
  training: {epochs: 2, epoch_samples: 100, learning_rate: 0.05}
cases:
  - name: analog
    set:
      training.scheme: pulsed-sgd
      netlist: buildable
      device.part: low-conductance
      # Currents this small need a long read. At Marinella's 128 ns the check of noise fails.
      hardware.tile: {rows: 1024, cols: 1024, read_time: 1 us}
  - name: digital
    set: {training.scheme: sgd, netlist: digital, training.momentum: 0}
grid:
  training.batch_size: [1, 100]
