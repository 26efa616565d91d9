format: 1
description: The paper's CNN with SSM, compensated by read and verify
extends: fashion-ssm

training:
  learning_rate: 50
  compensation: verify
  compensation_step: 0.08
  compensation_tolerance: 0.035
