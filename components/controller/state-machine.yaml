format: 1
kind: controller
description: Issues one command at a time
node: 32 nm
figures:
  command_time:
    value: 2 ns
    assumption: Two cycles of a 1 GHz clock.
  command_energy:
    value: 10 pJ
    assumption: About one small memory access.
  area:
    value: 20000 um2
    assumption: A small state machine with its registers.
  leakage:
    value: 1.7e+02 uW
    assumption: In proportion to area, from Aladdin's 40 nm 32-bit adder (2.4 uW for 278 um2).
