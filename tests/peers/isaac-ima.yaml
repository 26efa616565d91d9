format: 1
description: One in-situ multiply-accumulate unit (IMA) of ISAAC, for a layer of 1,024 x 128
extends: baseline

# "Table I" is that of Shafiee and others, ISCA 2016, read in a third party's transcription. Its
# powers become energies for each operation, so power comes out right only if the rates do.
instances:
  dac:
    drive: bit-serial
    bits: 16
    rated_bits: 1
    part:
      kind: dac
      figures:
        conversion_time: {value: 833 ps, assumption: "One cycle at 1.2 GHz."}
        conversion_energy: {value: 0.39 pJ, source: "Table I: 4 mW / 1,024, over a 100 ns read."}
        area: {value: 0.166 um2, source: "Table I: 0.00017 mm2 / 1,024."}
        leakage: {value: 0, assumption: "All power is taken as dynamic."}
  tile:
    part:
      kind: tile
      figures:
        read_time: {value: 100 ns, source: "ISAAC's read cycle."}
        cell_area: {value: 0.001526 um2, source: "Table I: 0.0002 mm2 / 8 arrays of 128 x 128."}
        leakage_per_cell: {value: 0, assumption: "All power is taken as dynamic."}
  # With its 128 sample-and-holds, at 0.98 fJ and 0.039 um2 each.
  adc:
    columns_per_adc: 128
    range: full
    part:
      kind: adc
      figures:
        conversion_time: {value: 833 ps, source: "Table I: 1.2 GS/s."}
        conversion_energy: {value: 1.668 pJ, source: "Table I: 2 mW at 1.2 GS/s."}
        area: {value: 1205 um2, source: "Table I: 0.0096 mm2 / 8."}
        leakage: {value: 0, assumption: "All power is taken as dynamic."}
  # The 4 shift-and-adds, with the output register that they add into.
  accumulator:
    lanes: 4
    part:
      kind: accumulator
      figures:
        cycle_time: {value: 416 ps, assumption: "Each keeps up with two ADCs."}
        operation_energy: {value: 0.045 pJ, source: "Table I: 0.43 mW at 9.6 GS/s."}
        area_per_lane: {value: 252.5 um2, source: "Table I: 0.00101 mm2 / 4."}
        leakage_per_lane: {value: 0, assumption: "All power is taken as dynamic."}
  # The input register holds one vector. The rest of a batch waits outside the IMA.
  activation_buffer:
    part:
      kind: activation_buffer
      figures:
        port_bits: {value: 16384, assumption: "The whole register at once."}
        access_time: {value: 833 ps, assumption: "One cycle at 1.2 GHz."}
        read_energy_per_bit: {value: 0.06 pJ, source: "Table I: 1.24 mW, 2 KB in and out in 1.6 us."}
        write_energy_per_bit: {value: 0.06 pJ, assumption: "As a read."}
        area_per_bit: {value: 0, assumption: "Its size is fixed."}
        area_per_port: {value: 2100 um2, source: "Table I: 0.0021 mm2."}
        leakage_per_bit: {value: 0, assumption: "All power is taken as dynamic."}
  # An IMA has none of these, so they cost nothing.
  controller: {command_energy: 0, area: 0, leakage: 0}
  bus: {energy_per_bit: 0, area_per_wire: 0, leakage_per_wire: 0}
  digital_unit: {operation_energy: 0, area_per_lane: 0, leakage_per_lane: 0}
  programmer: {area_per_lane: 0, leakage_per_lane: 0}
  pulse_generator: {area_per_column: 0, leakage_per_column: 0}

update:
  instances:
    gradient_unit: {part: fp16-mac, area_per_lane: 0, leakage_per_lane: 0}
    step_unit: {part: fp16-scaler, area_per_lane: 0, leakage_per_lane: 0}
  connections:
    - update.in -> gradient_unit.in
    - gradient_unit.out -> step_unit.in
    - step_unit.out -> update.out
