format: 1
description: Accuracy against tile size and wire resistance, with the paper's 875 ohm cells

base: quickstart
cases:
  - {name: 32 x 32, set: {hardware.tile.rows: 32, hardware.tile.cols: 32}}
  - {name: 64 x 64, set: {hardware.tile.rows: 64, hardware.tile.cols: 64}}
  - {name: 128 x 128, set: {hardware.tile.rows: 128, hardware.tile.cols: 128}}
grid:
  hardware.tile.wire_resistance: [0, 0.1, 0.3, 1]
  hardware.tile.mapping: [offset, differential]
seeds: [0, 1]
