format: 1
name: stored
seed: 3
data: {name: mnist-small, train_limit: 40, test_limit: 20}
network:
  - conv: {filters: 2, kernel: 7, stride: 7, activation: relu}
  - dense: {units: 10}
training: {scheme: ssm, epochs: 2, batch_size: 10, learning_rate: 4, momentum: 0.9}
device: {part: filament, d2d: 1.0, p2p: 1.0}
netlist: netlist.yaml
hardware:
  tile: {read_time: 0.1 us}
simulation: {backend: cpu, burst: batch}
