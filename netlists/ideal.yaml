format: 1
description: The baseline with converters that neither round nor cost anything
extends: baseline

instances:
  dac: {part: ideal}
  adc: {part: ideal}
  activation_buffer: {word_bits: 32}  # so that nothing on the read path rounds
