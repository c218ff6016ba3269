format_version: 1
output: /survey/scratch/stopped_inversion
inputs:
  stacking_velocity:
    file: /survey/inputs/velocities.csv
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
  stack_picks: {file: /survey/inputs/picks.csv, columns: null, length_units: null,
    time_units: null, units: null}
steps:
- dix:
    grid: [100.0, 100.0, 50.0]
    depth: 800.0
    margin: 400.0
    lateral_smoothing: 267.0
    time_smoothing: 0.25
- stack-tomography:
    grid: [200.0, 200.0, 100.0]
    scales:
    - [800.0, 800.0, 400.0]
    smoother: triangle
    holdout: 0.125
    velocity_bounds: [1089.0, 3136.0]
    frozen: null
    ray_step: 0.025
    iterations: 4
    tolerance: 0.0
    strategy: multiscale
    coarsening: true
    damping: 0.5
    norm: 1.5
    outlier_scale: 2.5
    irls_iterations: 8
    lsqr_iterations: 20
    coverage_balance: 0.0
    petsc: {}
    rays: 1
    invert: [velocity]
    smoothing:
      velocity: null
      delta: [800.0, 800.0, 400.0]
      epsilon: [800.0, 800.0, 400.0]
    guide: null
    well_weight: 1.0
    layers: null
    stripping: false
    schedule: null
    flood: null
    gridding: null
    misfit: hyperbola
    max_offset: null
    azimuth: null
    offsets: 8
    max_midpoint_shift: null
