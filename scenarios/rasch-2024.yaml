format: 1
name: rasch-2024
description: The time to update one 512 x 512 array, on the assumptions of Rasch et al. 2024

# Rasch et al., "Fast and robust analog in-memory deep neural network training", Nature
# Communications 2024, Table 1. Only the update's time compares with it. The sweep rasch-updates
# has its four schemes, and docs/evidence/schemes.md the figures.
data: {name: random, shape: [512], classes: 512, train_limit: 40, test_limit: 10}
network:
  - dense: {units: 512, bias: false}
# The rate is so high that every train has its full length.
training: {scheme: pulsed-sgd, epochs: 1, batch_size: 2, loss: mse, learning_rate: 100, reinit: none}
device: {part: soft-bounds}
netlist: core
hardware:
  tile: {rows: 512, cols: 512, read_time: 40 ns}
  adc: {columns_per_adc: 1}
  # The table gives a pulse of 5 ns one slot. Inputs and errors of both signs need four, so each
  # gets a quarter of that time.
  pulse_generator: {potentiation_width: 1.25 ns, depression_width: 1.25 ns, setup_time: 0}
