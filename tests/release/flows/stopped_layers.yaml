inputs:
  model: ../inputs/start.h5
  stack_picks: ../inputs/picks.csv
steps:
  - stack-tomography:
      tolerance: 0
      rays: 1
      layers: [{base: Top}, {base: Base, gradient: 0.1}]
      schedule: [{iterations: 1}, {iterations: 3, spacing: 500}]
      flood: {velocity: 2500}
  - export: {layers: layers.h5}
