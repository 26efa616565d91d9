format: 1
kind: device
description: The filament memristor of the SSM paper, with its variation
source: >-
  Table I of Wang, Wu, Zhang, Tian and Shi, "Stochastic Sparse Learning with Momentum Adaptation
  for Imprecise Memristor Networks", which names no process node. Its pulse-to-pulse variation is
  a tenth of its device-to-device variation.
settings:
  law: filament
  read_voltage: 0.05 V
  potentiation_voltage: -1.1 V
  potentiation_width: 3 us
  depression_voltage: 1.4 V
  depression_width: 30 us
  k: {mean: 1e-4, d2d: 3%, p2p: 0.3%}
  mu1: {mean: 19.25, d2d: 3%, p2p: 0.3%}
  mu2: {mean: 13, d2d: 3%, p2p: 0.3%}
  gamma: {mean: 3.01e-3, d2d: 10%, p2p: 1%}
  delta: {mean: 0.5, d2d: 3%, p2p: 0.3%}
  alpha: {mean: 1.58e-3, d2d: 15%, p2p: 1.5%}
  beta: {mean: 0.5, d2d: 3%, p2p: 0.3%}
