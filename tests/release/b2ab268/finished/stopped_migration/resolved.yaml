format_version: 1
output: /survey/scratch/stopped_migration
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
    grid: [100.0, 100.0, 25.0]
    depth: 600.0
    lines: null
    aperture: 300.0
    max_dip: 60.0
    max_angle: 45.0
    antialias: 1.0
    gathers: offset
    offsets: 3
    sectors: 1
    max_offset: 600.0
    memory: 0.03
    compare: true
- export: {image_gathers: gathers_unbroken.h5}
