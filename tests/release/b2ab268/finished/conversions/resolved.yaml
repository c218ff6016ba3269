format_version: 1
output: /survey/scratch/conversions
inputs:
  stacking_velocity:
    file: /survey/inputs/ellipses.h5
    columns: null
    length_units: null
    time_units: null
    units: null
    corners: null
    headers: {}
    coordinate_scalar: null
    sample_interval: null
    cdp_spacing: null
    first_cdp: null
    crosslines: null
  stack_picks: {file: /survey/inputs/wide_picks.csv, columns: null, length_units: null,
    time_units: null, units: null}
  model:
    headers: {}
    coordinate_scalar: null
    sample_interval: null
    cdp_spacing: null
    file: /survey/inputs/cube.npy
    units: null
    length_units: null
    shape: null
    spacing: [100.0, 150.0, 50.0]
    origin: [500000.0, 6000000.0]
    angle: 30.0
    order: xyz
    dtype: null
    v0: null
    k: 0.0
    table: null
    depth: null
    x: null
    y: null
    delta: null
    epsilon: null
steps:
- export:
    model: [rotated.h5, rotated.sgy, rotated.rsf]
    stacking_velocity: ellipses.h5
    stack_picks: [wide_picks.h5, wide_picks.csv]
