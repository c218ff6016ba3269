format_version: 1
output: /survey/scratch/stopped_layers
inputs:
  stack_picks: {file: /survey/inputs/picks.csv, columns: null, length_units: null,
    time_units: null, units: null}
  model:
    headers: {}
    coordinate_scalar: null
    sample_interval: null
    cdp_spacing: null
    file: /survey/inputs/start.h5
    units: null
    length_units: null
    shape: null
    spacing: null
    origin: [0.0, 0.0]
    angle: 0.0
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
- stack-tomography:
    grid: null
    scales: null
    smoother: triangle
    holdout: 0.125
    velocity_bounds: [300.0, 8000.0]
    frozen: null
    ray_step: 0.04
    iterations: 10
    tolerance: 0.0
    strategy: multiscale
    coarsening: true
    damping: null
    norm: 1.5
    outlier_scale: 2.5
    irls_iterations: 8
    lsqr_iterations: 20
    coverage_balance: 0.0
    petsc: {}
    rays: 1
    invert: null
    smoothing: null
    guide: null
    well_weight: 1.0
    layers:
    - base: Top
      velocity: 1887.076
      gradient: 0.0
      delta: 0.0
      epsilon: 0.0
      invert: [velocity]
      prior: null
    - base: Base
      velocity: 1860.624
      gradient: 0.1
      delta: 0.0
      epsilon: 0.0
      invert: [velocity]
      prior: null
    stripping: false
    schedule:
    - {iterations: 1, layers: null, invert: null, spacing: null, well_weight: null,
      prior_weight: 1.0, smoothness: 1.0}
    - {iterations: 3, layers: null, invert: null, spacing: 500.0, well_weight: null,
      prior_weight: 1.0, smoothness: 1.0}
    flood: {velocity: 2500.0, gradient: 0.0, delta: 0.0, epsilon: 0.0}
    gridding: null
    misfit: hyperbola
    max_offset: null
    azimuth: null
    offsets: 8
    max_midpoint_shift: null
- export: {layers: layers.h5}
