format_version: 1
output: /survey/scratch/migrations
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
- migrate-time:
    grid: [200.0, 200.0, 0.008]
    depth: 600.0
    lines: null
    aperture: 420.0
    max_dip: 60.0
    max_angle: 65.0
    antialias: 1.0
    gathers: offset
    offsets: 6
    sectors: 1
    max_offset: 600.0
    memory: 2048.0
    compare: true
- export: {image: image_time.h5, image_gathers: gathers_time.h5}
- migrate:
    grid: [200.0, 200.0, 12.5]
    depth: 600.0
    lines: null
    aperture: 420.0
    max_dip: 60.0
    max_angle: 45.0
    antialias: 1.0
    gathers: shot
    offsets: 2
    sectors: 2
    max_offset: 600.0
    memory: 2048.0
    compare: true
- export: {image_gathers: gathers_shot.h5}
