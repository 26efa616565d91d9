format: 1
kind: dac
description: A 1-bit driver that sends 8-bit words a bit at a time
node: 32 nm
settings:
  drive: bit-serial
  bits: 8
  rated_bits: 1
figures:
  conversion_time:
    value: 833 ps
    assumption: One cycle of ISAAC's 1.2 GHz clock.
  conversion_energy:
    value: 39 fJ
    assumption: >-
      3.9 uW over a read of 10 ns. The power is that of ISAAC's 1-bit DAC (Shafiee, ISCA 2016),
      which was modelled and not fabricated; second-hand, from notes in the mimarsinan repository.
  area:
    value: 0.166 um2
    source: >-
      ISAAC's 1-bit DAC (Shafiee, ISCA 2016), which was modelled and not fabricated; second-hand,
      from notes in the mimarsinan repository.
  leakage:
    value: 39 nW
    assumption: No figure was found. Taken as 1% of the power at full rate.
