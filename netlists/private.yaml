format: 1
description: An ADC for every column, and a buffer, bus and digital units for every layer
extends: baseline

instances:
  adc: {columns_per_adc: 1}
  activation_buffer: {per: layer}
  bus: {per: layer}
  accumulator: {per: layer}
  digital_unit: {per: layer}
