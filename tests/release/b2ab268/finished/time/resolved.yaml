format_version: 1
output: /survey/scratch/time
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
steps:
- condition:
    gain: 0.0
    agc: 0.0
    band: [5.0, 45.0]
    mute: null
    inner_mute: null
    wild: 10.0
    statics: false
    datum: null
    replacement_velocity: 2000.0
- velocity-analysis:
    spacing: 200.0
    supergather: 208.0
    velocities: [1500.0, 3000.0]
    guide: null
    corridor: 0.25
    stretch: 0.6
    max_offset: null
    eta: true
    ellipse: false
- stack: {stretch: 0.5}
- pick-stack:
    spacing: 100.0
    aperture: 150.0
    min_semblance: 0.5
    min_confidence: 0.05
    max_dip: 45.0
    times: [0.0, 0.6960000000000001]
- dix:
    grid: [100.0, 100.0, 50.0]
    depth: 800.0
    margin: 200.0
    lateral_smoothing: 267.0
    time_smoothing: 0.4
- export:
    stacking_velocity: [velocity.h5, velocity.sgy, velocity.rsf]
    stack: [stack.h5, stack.sgy]
    stack_picks: [stack_picks.h5, stack_picks.csv]
    model: dix.h5
