format: 1
kind: diffusive_momentum
description: Two diffusive memristors a weight, whose conductance relaxes. All figures are assumed
settings:
  lanes: 128
figures:
  time_constant:
    value: 3 ms
    assumption: >-
      The SSM paper proposes the device and gives no parameters. This keeps 0.9 over 0.32 ms, which
      is about a step of the quickstart.
  time_constant_spread:
    value: 10%
    assumption: From cell to cell, log-normal. No measured figure was used.
  cycle_time:
    value: 110 ns
    assumption: A write of 100 ns and a read of 10 ns, a row of cells at a time.
  operation_energy:
    value: 0.4 pJ
    assumption: >-
      One conversion of the shipped 8-bit DAC (0.29 pJ), a write of 1 uA at 1 V for 100 ns
      (0.1 pJ), and 0.01 pJ to read the pair.
  cell_area:
    value: 0.0164 um2
    assumption: As the shipped 1T1R cell, 16 F2 at 32 nm.
  area_per_lane:
    value: 508 um2
    assumption: The shipped 8-bit DAC (438 um2) and write driver (70 um2).
  leakage_per_lane:
    value: 3.8 uW
    assumption: That of the same DAC and driver.
  conversion_energy:
    value: 2.55 pJ
    assumption: The shipped 8-bit ADC, needed only before a digital block.
  area_per_converter:
    value: 1500 um2
    assumption: The shipped 8-bit ADC, one a lane.
