inputs:
  model: {file: ../inputs/cube.npy, spacing: [100, 150, 50], origin: [500000, 6000000], angle: 30}
  stacking_velocity: ../inputs/ellipses.h5
  stack_picks: ../inputs/wide_picks.csv
steps:
  - export:
      model: [rotated.h5, rotated.sgy, rotated.rsf]
      stacking_velocity: ellipses.h5
      stack_picks: [wide_picks.h5, wide_picks.csv]
