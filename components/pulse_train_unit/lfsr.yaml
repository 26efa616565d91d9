format: 1
kind: pulse_train_unit
description: A multiplier, a comparator and a shift-register random source in each lane
node: 40 nm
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
      A 16-bit float multiply by the vector's scale (1.1 pJ; Horowitz, ISSCC 2014; second-hand,
      from the esim energy model) and a comparison (29 fJ; Aladdin's 40 nm model (Shao, ISCA
      2014), from the Accelergy library plug-in; a modelling constant).
  energy_per_random_bit:
    value: 9 fJ
    assumption: >-
      One register bit of Aladdin's 40 nm model for each random bit, with the gates ignored.
  area_per_random_bit:
    value: 5.98 um2
    assumption: >-
      One register bit of Aladdin's 40 nm model for each random bit, with the gates ignored.
  area_per_lane:
    value: 1711 um2
    assumption: >-
      A comparator (71 um2 in Aladdin) and a 16-bit float multiplier (1640 um2). The latter is
      widely quoted for 45 nm, but no citable source was found.
  leakage_per_lane:
    value: 15 uW
    assumption: In proportion to area, from Aladdin's 40 nm 32-bit adder (2.4 uW for 278 um2).
