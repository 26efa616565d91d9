format: 1
name: neurram
description: One product on one core of NeuRRAM, calibrated at three published operating points

# Wan et al., "A compute-in-memory chip based on resistive random-access memory", Nature 608, 504
# (2022). Only `inference` compares with it: the cells hold random weights, and nothing is learned.
# dac.bits leaves out the sign, so the paper's 4/6 bits are dac.bits 3 and adc.bits 6. Above that
# the chip splits its input, which is dac.phases: 2. docs/evidence/silicon.md says what was calibrated.
data: {name: random, shape: [128], classes: 256}
network:
  - dense: {units: 256, bias: false}
training: {scheme: open-loop, epochs: 0, batch_size: 500, reinit: none}
device:
  initial_state: 0  # Of a pair, one cell holds a Gaussian weight and the other is off.
  initial_spread: 0.3
  part:
    kind: device
    description: NeuRRAM's HfOx/TaOx cell, as it is read
    source: >-
      Wan et al. 2022 give the range and the read voltage. The pulses are assumptions, which here
      only size the transistors.
    settings:
      law: constant-step
      read_voltage: 0.5 V
      potentiation_voltage: 2.2 V
      potentiation_width: 1 us
      depression_voltage: -2.2 V
      depression_width: 1 us
      min_conductance: 1 uS
      max_conductance: 40 uS
      potentiation_step: 1%
      depression_step: 1%
netlist:
  extends: core
  instances:
    front_end: {after: tile.out}
    logic:
      kind: overhead
      part:
        kind: overhead
        description: A core's logic, registers and random numbers, whose work was not measured
        figures:
          area: {value: 0.452 mm2, assumption: "Their published 19%, 14% and 6%, of 1.16 mm2."}
technology: {node: 130 nm}
hardware:
  dac:
    bits: 3
    phases: 1
    part:
      kind: dac
      description: NeuRRAM's drivers, which put either sign or zero on a pair of rows
      node: 130 nm
      settings:
        drive: bit-serial
        bits: 3
        rated_bits: 1
        sign_phases: 1
        voltage: 0.5 V
        skip_zeros: false
      figures:
        conversion_time: {value: 0, assumption: The rows are set during the cycle before.}
        conversion_energy: {value: 0, assumption: A bit needs no conversion.}
        supply:
          value: 0.5 V
          source: Its voltages come from the test board. Wan et al., Nature 2022.
        driver_energy:
          value: 0.98 pJ
          source: >-
            Calibrated at three points of Wan et al., Nature 2022; second-hand, from CiMLoop.
        driver_leakage: {value: 0, assumption: The measured energy holds it.}
        area: {value: 0, assumption: The drivers are derived.}
        leakage: {value: 0, assumption: The measured energy holds it.}
  tile:
    part:
      kind: tile
      description: NeuRRAM's core of 256 x 256 cells, two to a weight
      node: 130 nm
      settings:
        rows: 128
        cols: 256
        mapping: differential
        cells_per_write: 1  # Assumed, as its time to program is given for each cell.
      figures:
        read_time:
          value: 10 ns
          source: The word-line pulse of Wan et al., Nature 2022.
        cell_area:
          value: 2.1 um2
          assumption: The lesser of two estimates from its published shares of area.
        leakage_per_cell: {value: 0, assumption: The measured energy holds it.}
        edge_leakage: {value: 0, assumption: The measured energy holds it.}
        wire_thickness:
          value: 1.44 um
          assumption: Not published. An upper metal layer, twice as thick as these wires are wide.
        word_line_energy:
          value: 1.727 pJ
          source: >-
            Calibrated at three points of Wan et al., Nature 2022; second-hand, from CiMLoop.
  front_end:
    part:
      kind: front_end
      description: NeuRRAM's neuron, as it samples and integrates a floating column
      node: 130 nm
      settings:
        circuit: voltage
      figures:
        power: {value: 0, assumption: The measured energy holds it.}
        read_energy:
          value: 1.195 pJ
          source: >-
            Calibrated at three points of Wan et al., Nature 2022; second-hand, from CiMLoop.
        cycle_time:
          value: 292.5 ns
          source: >-
            Calibrated at three points of Wan et al., Nature 2022; second-hand, from CiMLoop.
        cycle_energy:
          value: 0.164 pJ
          source: >-
            Calibrated at three points of Wan et al., Nature 2022; second-hand, from CiMLoop.
        reset_time:
          value: 51.5 ns
          source: >-
            Calibrated at three points of Wan et al., Nature 2022; second-hand, from CiMLoop.
        reset_energy:
          value: 0.43 pJ
          source: >-
            Calibrated at three points of Wan et al., Nature 2022; second-hand, from CiMLoop.
        area: {value: 0, assumption: The ADC's area holds the whole neuron.}
  adc:
    bits: 6
    part:
      kind: adc
      description: NeuRRAM's neuron, as it converts its own charge a bit at a time
      node: 130 nm
      settings:
        architecture: cyclic
        bits: 6
        rated_bits: 1
        columns_per_adc: 1
      figures:
        conversion_time:
          value: 350 ns
          source: >-
            Calibrated at three points of Wan et al., Nature 2022; second-hand, from CiMLoop.
        conversion_energy:
          value: 0.453 pJ
          source: >-
            Calibrated at three points of Wan et al., Nature 2022; second-hand, from CiMLoop.
        area:
          value: 1270 um2
          assumption: 28% of a core of 1.16 mm2, over its 256 neurons.
        leakage: {value: 0, assumption: The measured energy holds it.}
