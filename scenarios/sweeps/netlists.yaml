format: 1
description: Private, shared, overlapped and emerging-device designs, on three layers of weights
base: quickstart
set:
  network:
    - dense: {units: 128, activation: clipped_relu}
    - dense: {units: 64, activation: clipped_relu}
    - dense: {units: 10}

grid:
  netlist: [baseline, private, shared, overlapped, emerging]
  hardware.dac.part: [capacitive-8bit, serial-1bit]
seeds: [0, 1]
