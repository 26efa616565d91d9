format: 1
description: "Table IV: the MLP with compensation that is predicted from one read"
extends: paper/mnist-ssm-tuned

training:
  compensation: predicted
