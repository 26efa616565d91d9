format: 1
kind: programmer
description: Keeps the list of cells to pulse, and runs read-and-write procedures
node: 45 nm
settings:
  lanes: 16
figures:
  cycle_time:
    value: 1 ns
    assumption: A 1 GHz clock, with one operation a lane each cycle.
  operation_energy:
    value: 5 pJ
    assumption: A few 16-bit float operations and one list entry for each cell.
  area_per_lane:
    value: 10000 um2
    assumption: An arithmetic unit and its share of the list memory.
  leakage_per_lane:
    value: 86 uW
    assumption: In proportion to area, from Aladdin's 40 nm 32-bit adder (2.4 uW for 278 um2).
