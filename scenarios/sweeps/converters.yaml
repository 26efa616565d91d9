format: 1
description: Which kind of ADC, and how many?
base: quickstart

# Each part has noise and offsets of its own, so how it is shared affects accuracy too.
grid:
  hardware.adc.part: [sar-8bit-noisy, flash-6bit, ramp-7bit, sense-amp]
  hardware.adc.columns_per_adc: [4, 32]
seeds: [0, 1, 2]
constraints: [accuracy > 80%]
