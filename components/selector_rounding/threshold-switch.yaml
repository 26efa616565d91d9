format: 1
kind: selector_rounding
description: A volatile threshold switch in each lane, as the random source. All figures are assumed
settings:
  lanes: 128
  rest_voltage: 0.18 V
  voltage_per_pulse: 6 V
figures:
  threshold_voltage:
    value: 0.3 V
    assumption: The SSM paper proposes the device and gives no parameters.
  threshold_spread:
    value: 30 mV
    assumption: A Gaussian of a tenth of the threshold, drawn anew each cycle. Lanes are alike.
  cycle_time:
    value: 100 ns
    assumption: Long enough to switch and to relax. The selector does not wear.
  operation_energy:
    value: 0.1 pJ
    assumption: >-
      An analog comparator for the sign and one for the switch, at 41.7 fJ each (Li, ISCA 2020;
      second-hand, from the Accelergy library plug-in), and the rest for the selector.
  area_per_lane:
    value: 80 um2
    assumption: The same two comparators, at 40 um2 each.
  leakage_per_lane:
    value: 0.7 uW
    assumption: In proportion to area, from Aladdin's 40 nm 32-bit adder (2.4 uW for 278 um2).
  conversion_energy:
    value: 0.29 pJ
    assumption: The shipped 8-bit DAC, needed only after a digital block.
  area_per_converter:
    value: 438 um2
    assumption: The shipped 8-bit DAC, one a lane.
