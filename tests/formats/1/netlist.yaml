format: 1
description: Small tiles and a slow ADC

instances:
  controller: {part: state-machine, per: chip}
  activation_buffer: {part: edram, per: chip}
  bus: {part: tile-bus, per: chip}
  dac: {part: capacitive-8bit, per: tile}
  tile: {part: 1t1r, per: tile, rows: 32, cols: 16}
  adc: {part: part.yaml, per: tile, columns_per_adc: 8}
  accumulator: {part: adder-32bit, per: chip}
  digital_unit: {part: fp16-alu, per: chip}
  programmer: {part: sequencer, per: layer}
  pulse_generator: {part: row-driver, per: tile}

connections:
  - controller.batch -> activation_buffer.batch
  - controller.commands -> activation_buffer.commands
  - controller.program -> programmer.commands
  - activation_buffer.done -> controller.stored
  - programmer.done -> controller.written
  - activation_buffer.vectors -> bus.in
  - bus.out -> dac.in
  - dac.out -> tile.in
  - tile.out -> adc.in
  - adc.out -> accumulator.in
  - accumulator.out -> digital_unit.in
  - digital_unit.out -> activation_buffer.results
  - activation_buffer.operands -> update.in
  - update.out -> programmer.requests
  - programmer.pulses -> pulse_generator.in
  - pulse_generator.out -> tile.pulses
  - tile.written -> programmer.written
  - programmer.select -> dac.select
  - adc.readings -> programmer.readings
