format: 1
description: Pulse trains write a second array, whose rows are filtered digitally into pulses (TTv2)

instances:
  pulse_train_unit: {part: lfsr, per: chip}
  gradient_array: {part: as-tile, per: tile}
  transfer_adc: {part: sar-8bit, per: tile}
  transfer_buffer: {part: edram, per: chip}  # takes the parts of error_feedback

connections:
  - update.in -> pulse_train_unit.in
  - pulse_train_unit.out -> gradient_array.in
  - gradient_array.out -> transfer_adc.in
  - transfer_adc.out -> transfer_buffer.in
  - transfer_buffer.out -> update.out
