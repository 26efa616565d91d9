format: 1
description: Changes of weight, for which each cell is read first

instances:
  gradient_unit: {part: fp16-mac, per: chip}
  momentum_buffer: {part: edram, per: chip}  # left out when the momentum is 0
  step_unit: {part: fp16-scaler, per: chip}

connections:
  - update.in -> gradient_unit.in
  - gradient_unit.out -> momentum_buffer.in
  - momentum_buffer.out -> step_unit.in
  - step_unit.out -> update.out
