format: 1
name: hermes
description: One product on one core of IBM's HERMES, calibrated on its one-phase read

# Le Gallo et al., "A 64-core mixed-signal in-memory compute chip based on phase-change memory for
# deep neural network inference", Nature Electronics 6, 680 (2023). Only `inference` compares with
# it. For its four-phase read, to which nothing was fitted, set hardware.dac.sign_phases to 4.
# docs/evidence/silicon.md says what was calibrated.
data: {name: random, shape: [256], classes: 256}
network:
  - dense: {units: 256, bias: false}
training: {scheme: open-loop, epochs: 0, batch_size: 500, reinit: none}
device:
  initial_state: 0  # Of a pair, one cell holds a Gaussian weight and the other is off.
  initial_spread: 0.3
  part:
    kind: device
    description: Two of HERMES's phase-change devices side by side, as they are read
    source: >-
      Le Gallo et al. 2023 give the range and the read voltage. The pulses are assumptions, which
      here only size the transistors.
    settings:
      law: constant-step
      read_voltage: 0.2 V
      potentiation_voltage: 1.5 V
      potentiation_width: 250 ns
      depression_voltage: -1.5 V
      depression_width: 125 ns
      min_conductance: 0.2 uS
      max_conductance: 20 uS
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
        description: A core's digital unit and its share of the global ones, which were not measured
        figures:
          area: {value: 0.459 mm2, assumption: "Their published 29% and 4%, of 1.39 mm2."}
technology: {node: 14 nm}
hardware:
  dac:
    sign_phases: 1
    part:
      kind: dac
      description: The pulse-width modulators of IBM's HERMES
      node: 14 nm
      settings:
        drive: pulse-width
        bits: 7
        rated_bits: 7
        voltage: 0.2 V
      figures:
        time_step:
          value: 1 ns
          source: Le Gallo et al., Nature Electronics 2023.
        conversion_time: {value: 0, assumption: The next word is latched during a read.}
        conversion_energy: {value: 0, assumption: The front end's calibrated power holds it.}
        supply:
          value: 0.85 V
          source: Le Gallo et al., Nature Electronics 2023.
        area:
          value: 109 um2
          assumption: 2% of a core of 1.39 mm2, over its 256 rows.
        leakage: {value: 0, assumption: The measured energy holds it.}
  tile:
    rows: 256
    cols: 256
    mapping: differential
    cell_area: 3.8 um2  # 36% of a core of 1.39 mm2, over its 131,072 pairs of devices
    wire_thickness: 1.9 um  # assumed: twice their width
  front_end:
    part:
      kind: front_end
      description: HERMES's regulator, which holds a line and mirrors its current into an oscillator
      node: 14 nm
      settings:
        circuit: tia
      figures:
        power:
          value: 340 uW
          source: Calibrated on the one-phase read of Le Gallo et al., Nature Electronics 2023.
        area: {value: 0, assumption: The ADC's area holds it.}
  adc:
    part:
      kind: adc
      description: HERMES's oscillator, whose cycles are counted during the read
      node: 14 nm
      settings:
        architecture: oscillator
        bits: 9
        columns_per_adc: 1
      derived: [rated_bits, conversion_time, conversion_energy, leakage, noise]
      figures:
        rate:
          value: 3.3 GHz
          source: Its peak rate, for about 420 levels. Khaddam-Aljameh et al., JSSC 2022.
        area:
          value: 1470 um2
          assumption: 27% of a core of 1.39 mm2, over its 256 columns.
