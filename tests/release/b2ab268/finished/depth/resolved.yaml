format_version: 1
output: /survey/scratch/depth
inputs:
  gathers:
    file: /survey/inputs/shots.sgy
    headers: {}
    coordinate_scalar: null
    sample_interval: null
    cdp_spacing: null
    units: null
    geometry: null
    bin_size: null
    bin_azimuth: null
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
- migrate:
    grid: [100.0, 100.0, 12.5]
    depth: 700.0
    lines: null
    aperture: 490.0
    max_dip: 60.0
    max_angle: 45.0
    antialias: 1.0
    gathers: offset
    offsets: 6
    sectors: 1
    max_offset: 600.0
    memory: 2048.0
    compare: true
- pick-rmo: {spacing: 100.0, aperture: 300.0, along_horizons: false, max_error: 0.2,
    max_dip: 60.0, max_angle: 45.0, min_semblance: 0.25, min_correlation: 0.7}
- rmo-tomography:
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
    reference: invariant
    residual: time
    max_offset: null
    max_shift: null
    reference_offset: 290.0
- export:
    image: [image.h5, image.sgy]
    image_gathers: [gathers_depth.h5, gathers_depth.sgy]
    rmo_picks: [rmo_picks.h5, rmo_picks.csv]
    rmo_stack: rmo_stack.h5
    moveout: [moveout.h5, moveout.csv]
    horizons: [horizons.h5, horizons.csv, horizons.vtk]
    model: tomography.h5
