format_version: 1
output: /survey/scratch/local
inputs:
  image_gathers: {file: /survey/stored/gathers_time.h5, migration_model: null}
  horizons: {file: /survey/inputs/horizons.csv, migration_model: null, columns: null,
    length_units: null, time_units: null, units: null, corners: null, name: null,
    domain: time, null_value: null}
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
- local-tomography: {parameter: velocity, mode: layer, locations: null, spacing: 200.0,
    picks: null, range: 280.0, max_angle: 50.0, min_semblance: 0.3, smoothing: 200.0}
- export: {model: local.h5}
