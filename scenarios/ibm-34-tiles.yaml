format: 1
name: ibm-34-tiles
description: One step of a speech model on IBM's 34-tile PCM chip, calibrated on this workload

# Ambrogio et al., "An analog-AI chip for energy-efficient speech recognition and transcription",
# Nature 620, 768 (2023). This is the fourth of the five chips that hold their RNN-T, and the sweep
# `ibm-workloads` has all five. A chip's layers work side by side, so one dense layer stands for
# them. Only `inference` compares with the chip. docs/evidence/silicon.md says what was calibrated.
data: {name: random, shape: [2048], classes: 8448, train_limit: 2, test_limit: 2, normalise: none}
network:
  - dense: {units: 8448, bias: false}
training: {scheme: open-loop, epochs: 0, batch_size: 1, reinit: none}
device:
  initial_state: 0  # Of a pair, one cell holds a Gaussian weight and the other is off.
  initial_spread: 0.3
  part:
    kind: device
    description: One phase-change device, as it is read
    source: >-
      Ambrogio et al. 2023 give the read voltage. The range is assumed to be that of HERMES's
      devices. The pulses are assumptions, which here only size the transistors.
    settings:
      law: constant-step
      read_voltage: 0.3 V
      potentiation_voltage: 1.5 V
      potentiation_width: 250 ns
      depression_voltage: -1.5 V
      depression_width: 125 ns
      min_conductance: 0.1 uS
      max_conductance: 10 uS
      potentiation_step: 1%
      depression_step: 1%
netlist:
  extends: core
  instances:
    front_end: {after: tile.out}
    durations:
      kind: bus
      after: accumulator.out
      part:
        kind: bus
        description: The mesh, on which a slot takes 512 durations to each of six landing pads
        settings: {wires: 98304}  # A sum counts as 32 bits here.
        figures:
          cycle_time:
            value: 300 ns
            source: One of the seven slots of a step of 2.1 us. Ambrogio et al., Nature 2023.
          energy_per_bit: &held {value: 0, assumption: The calibrated standing power holds it.}
          area_per_wire: {value: 0, assumption: No area is published.}
          leakage_per_wire: *held
    infrastructure:
      kind: overhead
      part:
        kind: overhead
        description: The clock, the local controllers, the mesh and the landing pads
        figures:
          leakage:
            value: 505 mW
            source: >-
              Calibrated on the fourth chip of Ambrogio et al., Nature 2023: its 1.33 W, less the
              0.825 W of its tiles.
technology: {node: 14 nm}
hardware:
  dac:
    part:
      kind: dac
      description: A row's buffer for the durations that reach it
      node: 14 nm
      settings:
        drive: pulse-width
        bits: 8
        rated_bits: 8
        voltage: 0.3 V
        sign_phases: 4  # Either sign, of each of two frames of 512 inputs
      figures:
        time_step:
          value: 0.478 ns
          source: The longest pulse is 122 ns. Ambrogio et al., Nature 2023.
        supply: {value: 1.5 V, source: "Ambrogio et al., Nature 2023."}
        conversion_time: {value: 0, assumption: The landing pads make the durations.}
        conversion_energy: *held
        area: {value: 0, assumption: The landing pads make the durations.}
        leakage: *held
  tile:
    rows: 1024  # Each of 512 x 512 unit cells has two pairs of devices.
    cols: 512
    mapping: differential
    cell_area: 1.9 um2  # assumed: as for one device of HERMES
    wire_thickness: 1.37 um  # assumed: twice their width
  front_end:
    part:
      kind: front_end
      description: A column's amplifier, current mirror and capacitor
      node: 14 nm
      settings:
        circuit: conveyor
      figures:
        cycle_time:
          value: 175 ns
          source: The rest of a slot of 300 ns. Ambrogio et al., Nature 2023.
        reset_time: {value: 0, assumption: The slot holds it.}
  adc:
    part:
      kind: adc
      description: A column's comparator, whose duration crosses the mesh while the ramp runs
      node: 14 nm
      settings:
        bits: 8
        rated_bits: 8
        columns_per_adc: 1
      figures:
        conversion_time: {value: 0, assumption: The mesh's slot holds it.}
        conversion_energy: {value: 0, assumption: The amplifier's power holds it.}
        area: {value: 5.7 um2, source: "The comparator of Marinella et al., JETCAS 2018; simulated."}
        leakage: *held
