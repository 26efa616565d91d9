format: 1
description: A layer's update starts as soon as the backward pass has read it
extends: baseline

instances:
  controller: {overlap_update: true}
  activation_buffer: {per: layer}  # so that an update's operands do not hold up the next read
