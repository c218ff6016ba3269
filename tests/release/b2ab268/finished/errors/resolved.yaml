format_version: 1
output: /survey/scratch/errors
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
    delta: 0.02
    epsilon: 0.05
  wells: {file: /survey/inputs/wells.csv, columns: null, length_units: null,
    time_units: null, units: null, name: null, deviation: null, position: null, kelly_bushing: null,
    datum: 0.0, times: null}
  checkshots: {file: /survey/inputs/checkshots.csv, columns: null, length_units: null,
    time_units: null, units: null, name: null, deviation: null, position: null, kelly_bushing: null,
    datum: 0.0, times: null}
  sonic_logs: {file: /survey/inputs/sonic.csv, columns: null, length_units: null,
    time_units: null, units: null, name: null, deviation: null, position: null, kelly_bushing: null,
    datum: 0.0, times: null}
steps:
- stack-tomography:
    grid: [200.0, 200.0, 100.0]
    scales:
    - [800.0, 800.0, 400.0]
    smoother: triangle
    holdout: 0.125
    velocity_bounds: [1128.0, 3072.0]
    frozen: null
    ray_step: 0.025
    iterations: 2
    tolerance: 0.01
    strategy: multiscale
    coarsening: true
    damping: 0.05
    norm: 1.5
    outlier_scale: 2.5
    irls_iterations: 8
    lsqr_iterations: 20
    coverage_balance: 0.0
    petsc: {}
    rays: 1
    invert: [velocity, delta, epsilon]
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
- uncertainty:
    draws: 4
    prior: 0.04
    scales:
    - [1000.0, 1000.0, 370.0]
    - [500.0, 500.0, 180.0]
    - [250.0, 250.0, 91.0]
    - [120.0, 120.0, 46.0]
    vary: [velocity, delta, epsilon]
    noise: null
    well_error: 2.0
    checkerboard: [600.0, 600.0, 300.0]
    points:
    - [750.0, 0.0, 129.0]
    - [1000.0, 0.0, 257.0]
    - [1251.0, 0.0, 386.0]
    lsqr_iterations: 10
    seed: 1
- export:
    model: [vti.h5, vti.sgy, vti.rsf, vti.vtk]
    coverage: coverage.rsf
    residuals: [residuals.h5, residuals.csv]
    rays: [rays.h5, rays.vtk]
    depths: [depths.h5, depths.csv]
    resolution: resolution.h5
    realisations: draw.h5
    wells: [wells.h5, wells.csv]
    checkshots: [checkshots.h5, checkshots.csv]
    sonic_logs: [sonic_logs.h5, sonic_logs.csv]
