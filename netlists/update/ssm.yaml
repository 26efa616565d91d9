format: 1
description: Momentum and stochastic rounding

instances:
  gradient_unit: {part: fp16-mac, per: chip}
  momentum_buffer: {part: edram, per: chip}  # left out when the momentum is 0
  rounding_unit: {part: lfsr, per: chip}

connections:
  - update.in -> gradient_unit.in
  - gradient_unit.out -> momentum_buffer.in
  - momentum_buffer.out -> rounding_unit.in
  - rounding_unit.out -> update.out
