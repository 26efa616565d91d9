format: 1
description: A search for the least training energy that meets an accuracy and an area
base: quickstart
set:
  data.validation: 1000  # Designs are chosen on these samples, so the test accuracy stays unbiased.

search:
  trials: 24
  space:
    hardware.adc.bits: {low: 3, high: 8}
    hardware.adc.columns_per_adc: [2, 8, 32, 128]
    hardware.momentum_buffer.part: [edram, sram]
    hardware.momentum_buffer.word_bits: {low: 6, high: 16}
    hardware.rounding_unit.part: [lfsr, true-random]
    training.learning_rate: {low: 0.3, high: 3, log: true}
objectives: {energy: min}
constraints:
  - validation_accuracy > 85%
  - area < 5.5 mm2
