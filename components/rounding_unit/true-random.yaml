format: 1
kind: rounding_unit
description: A multiplier, a comparator and a true random source in each lane
node: 45 nm
settings:
  lanes: 64
  random_bits: 16
figures:
  cycle_time:
    value: 1 ns
    assumption: A 1 GHz clock, with one operation a lane each cycle.
  operation_energy:
    value: 1.13 pJ
    source: >-
      A 16-bit float multiply by the learning rate (1.1 pJ; Horowitz, ISSCC 2014; second-hand,
      from the esim energy model) and a comparison (29 fJ; Aladdin's 40 nm model (Shao, ISCA
      2014), from the Accelergy library plug-in; a modelling constant).
  energy_per_random_bit:
    value: 2.9 pJ
    source: 7 mW at 2.4 Gb/s. The abstract of Mathew and others' 45 nm generator (Intel).
  area_per_random_bit:
    value: 1668 um2
    assumption: >-
      The same generator's 4,004 um2, shared between the 2.4 bits that it gives in a 1 ns cycle.
      A shorter cycle_time needs more.
  area_per_lane:
    value: 1711 um2
    assumption: >-
      A comparator (71 um2 in Aladdin) and a 16-bit float multiplier (1640 um2). The latter is
      widely quoted for 45 nm, but no citable source was found.
  leakage_per_lane:
    value: 15 uW
    assumption: >-
      The logic's, in proportion to area from Aladdin's 40 nm 32-bit adder (2.4 uW for 278 um2).
      The generator's is left out.
