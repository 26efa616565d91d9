format: 1
description: The baseline with SSM's momentum in diffusive memristors and its rounding in selectors
extends: baseline

update:
  instances:
    gradient_unit: {part: fp16-mac, per: chip}
    momentum_buffer: {kind: diffusive_momentum, part: volatile-pair, per: chip}
    rounding_unit: {kind: selector_rounding, part: threshold-switch, per: chip}
  connections:
    - update.in -> gradient_unit.in
    - gradient_unit.out -> momentum_buffer.in
    - momentum_buffer.out -> rounding_unit.in
    - rounding_unit.out -> update.out
