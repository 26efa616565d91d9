format: 1
base: scenario.yaml
set: {training.epochs: 1}
grid:
  hardware.adc.columns_per_adc: [4, 16]
seeds: [3]
objectives: {latency: min, area: min}
constraints: [area < 100 mm2]
