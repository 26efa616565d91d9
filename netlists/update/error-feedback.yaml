format: 1
description: An accumulator for each weight, and a pulse when it is full

instances:
  gradient_unit: {part: fp16-mac, per: chip}
  momentum_buffer: {part: edram, per: chip}  # left out when the momentum is 0
  error_feedback: {part: edram, per: chip}

connections:
  - update.in -> gradient_unit.in
  - gradient_unit.out -> momentum_buffer.in
  - momentum_buffer.out -> error_feedback.in
  - error_feedback.out -> update.out
