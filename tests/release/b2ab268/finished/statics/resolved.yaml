format_version: 1
output: /survey/scratch/statics
inputs:
  gathers:
    file: /survey/inputs/hills.sgy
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
    agc: 0.2
    band: [8.0, 43.75]
    mute: null
    inner_mute: null
    wild: 10.0
    statics: false
    datum: null
    replacement_velocity: 2000.0
- export: {gathers: conditioned.sgy}
- condition:
    gain: 0.0
    agc: 0.0
    band: [8.0, 43.75]
    mute: null
    inner_mute: null
    wild: 10.0
    statics: true
    datum: 100.0
    replacement_velocity: 1800.0
- export: {gathers: conditioned_statics.sgy}
