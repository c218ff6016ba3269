# Every key of every step. It is only checked: running it would take minutes.
format_version: 1
output: ../checked
inputs:
  gathers:
    file: ../inputs/shots.sgy
    headers: {source_x: 73, receiver_x: [81, int32], offset: 37}
    coordinate_scalar: 1
    sample_interval: 0.008
    cdp_spacing: null
    units: m
    geometry: 2d
    bin_size: 25
    bin_azimuth: 90
  image: {file: ../stored/image.h5}
  image_gathers: {file: ../stored/gathers_depth.h5, migration_model: ../inputs/start.h5}
  horizons: ../stored/horizons.h5
  model: ../inputs/start.h5
steps:
  - condition:
      {gain: 1, agc: 0.3, band: [5, 40], mute: [[0, 0], [600, 0.2]], inner_mute: [[0, 0.6]],
       wild: null, statics: false, datum: 0, replacement_velocity: 1800}
  - enhance:
      {data: gathers, domain: midpoint-offset, aperture: [200, 300], slowest: 1400, corridor: 0.2,
       guide: [[0, 1900], [1, 2100]], max_dip: 10, mix: 0.1}
  - velocity-analysis:
      {spacing: 100, supergather: 100, velocities: [1500, 3000], guide: [[0, 2000]], corridor: 0.2,
       stretch: 0.4, max_offset: 600, eta: true, ellipse: false}
  - stack: {stretch: 0.4}
  - enhance: {data: stack, aperture: 200}
  - pick-stack:
      {spacing: 100, aperture: 200, min_semblance: 0.5, min_confidence: 0.1, max_dip: 30,
       times: [0.1, 0.6]}
  - dix: {grid: [50, 20], depth: 800, margin: 100, lateral_smoothing: 300, time_smoothing: 0.3}
  - migrate: &migration
      {grid: [50, 50, 10], depth: 700, lines: null, aperture: 400, max_dip: 50, max_angle: 40,
       antialias: 0.5, gathers: offset, offsets: 6, sectors: 1, max_offset: 600, memory: 100,
       compare: false}
  - stack-tomography:
      <<: &inversion
        <<: &grid
          grid: [100, 50]
          scales: [[800, 400], [400, 400, 200]]
          smoother: image-dips
          holdout: 0.1
          velocity_bounds: [1400, 4000]
          frozen: {above: 50, slower_than: 1500, faster_than: 4000, file: ../inputs/frozen.h5}
          ray_step: 0.01
          iterations: 2
          tolerance: 0.02
        strategy: individual
        coarsening: false
        damping: 0.1
        norm: 1.2
        outlier_scale: null
        irls_iterations: 2
        lsqr_iterations: 10
        coverage_balance: 0.5
        petsc: {ksp_monitor: null, ksp_rtol: 1.0e-4}
        rays: [0, 3]
        invert: [velocity, delta, epsilon]
        smoothing: {velocity: [400, 100], delta: [800, 200], epsilon: [800, 800, 200]}
        guide: {file: ../inputs/start.h5, weight: 0.5}
        well_weight: 2
      misfit: rays
      max_offset: 600
      azimuth: 90
      offsets: 4
      max_midpoint_shift: 200
  - uncertainty:
      {draws: 4, prior: 0.05, scales: [[800, 400]], vary: [delta], noise: 0.002, well_error: 3,
       checkerboard: [400, 200], points: [[1000, 0, 300]], lsqr_iterations: 10, seed: 3}
  - stack-tomography: &layered
      layers:
        - base: Top
          velocity: 1900
          gradient: 0.1
          delta: 0.02
          epsilon: 0.04
          invert: [velocity, gradient, delta, epsilon]
          prior:
            velocity: {value: 2000, weight: 2}
            gradient: {value: 0, weight: 2}
            delta: {value: 0.02, weight: 100}
            epsilon: {value: 0.05, weight: 10}
      stripping: false
      schedule:
        - {iterations: 2, layers: [Top], invert: [velocity], spacing: 500, well_weight: 0,
           prior_weight: 2, smoothness: 0.5}
      flood: {velocity: 2500, gradient: 0.2, delta: 0.01, epsilon: 0.02}
      gridding: [100, 20]
  - pick-rmo:
      {spacing: 100, aperture: 200, along_horizons: false, max_error: 0.1, max_dip: 40,
       max_angle: 40, min_semblance: 0.3, min_correlation: 0.6}
  - rmo-tomography:
      {<<: *inversion, reference: invariant, residual: depth, max_offset: 600, max_shift: 200,
       reference_offset: 300}
  - rmo-tomography: *layered
  - semblance-tomography:
      {<<: *grid, inner_iterations: 5, max_change: 0.1, max_error: 0.1, spacing: 100,
       aperture: 200, dips: 1, max_dip: 40, max_angle: 35, memory: 100, migration: *migration}
  - migrate-time: {<<: *migration, grid: [50, 0.004]}
  - local-tomography:
      {parameter: delta, mode: vertical, locations: [[1000, 0]], spacing: 200,
       picks: ../stored/local_picks.csv, range: 0.1, max_angle: 40, min_semblance: 0.2,
       smoothing: 200}
  - stack
  - export: {model: [vp.sgy, vp.segy, vp.hdf5], stack: stack.h5}
