# A blocky VTI model from RMO picks on three horizons, tied to wells.
output: runs/layers
inputs:
  model: migration.h5        # what the picks were migrated with; it also gives the output's grid
  rmo_picks: rmo.csv         # their `horizon` column names the bases
  wells: markers.csv
  checkshots: checkshots.csv
  sonic_logs: sonic.csv      # only drawn in the report
steps:
  - rmo-tomography:
      layers:                # from the top down; vp = velocity(x, y) + gradient * z
        - {base: Miocene, velocity: 1900, gradient: 0.6, delta: 0.04, epsilon: 0.04}
        - base: Top chalk    # with no `velocity`, it starts from the model's mean
          invert: [velocity, delta, epsilon]
          prior: {delta: {value: 0.07, weight: 10}}
        - {base: Base chalk, invert: [velocity, gradient]}
      flood: {velocity: 3200, gradient: 0.3}
      schedule:
        - {layers: [Miocene, Top chalk], invert: [velocity], well_weight: 0.01, iterations: 3}
        - {layers: [Miocene, Top chalk], spacing: 2000}
        - {layers: [Base chalk], iterations: 3}
        - {spacing: 1000, smoothness: 3}
      gridding: [100, 30]    # smooth the result a little, for Kirchhoff migration
  - export: {model: vp.sgy, horizons: horizons.csv}
