format: 1
description: Pulse counts in proportion to the gradient, with no read

instances:
  gradient_unit: {part: fp16-mac, per: chip}
  momentum_buffer: {part: edram, per: chip}  # left out when the momentum is 0
  pulse_counter: {part: fp16-scaler, per: chip}

connections:
  - update.in -> gradient_unit.in
  - gradient_unit.out -> momentum_buffer.in
  - momentum_buffer.out -> pulse_counter.in
  - pulse_counter.out -> update.out
