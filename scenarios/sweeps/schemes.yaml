format: 1
description: SSM, error feedback and Tiki-Taka, each on a coarse device and on a fine one
base: quickstart

# The filament's large steps suit SSM and error feedback, and soft-bounds' small ones Tiki-Taka.
# Each learning rate was the best of several on these validation samples, with seed 0.
set: {data.validation: 1000}
cases:
  - name: ssm on filament
    set: {device.part: filament, training: {scheme: ssm, learning_rate: 2}}
  - name: error feedback on filament
    set: {device.part: filament, training: {scheme: error-feedback, learning_rate: 2}}
  - name: tiki-taka on filament
    set: {device.part: filament, training: {scheme: tiki-taka, learning_rate: 0.01}}
  - name: ssm on soft-bounds
    set: {device.part: soft-bounds, training: {scheme: ssm, learning_rate: 64}}
  - name: error feedback on soft-bounds
    set: {device.part: soft-bounds, training: {scheme: error-feedback, learning_rate: 0.5}}
  - name: tiki-taka on soft-bounds
    set: {device.part: soft-bounds, training: {scheme: tiki-taka, learning_rate: 0.01}}
seeds: [0, 1, 2]
