# A list of `inputs`, with the keys that every_option.yaml lacks. Each is opened and exported.
- model:
    {file: ../inputs/cube.bin, shape: [5, 3, 4], spacing: [300, 400, 100], origin: [1000, 2000],
     angle: 20, order: yxz, dtype: ">f4", units: ft/s, length_units: ft, delta: 0.03, epsilon: 0.06}
  stack_picks:
    {file: ../inputs/bare_picks.csv, columns: [x, y, t0, dtdx, dtdy, vnmo], length_units: km,
     time_units: ms, units: km/s}
  horizons:
    {file: ../inputs/bare_horizon.csv, columns: [inline, crossline, z], name: Salt, domain: depth,
     null_value: -1, corners: [[1, 1, 1000, 2000], [1, 2, 1100, 2000], [2, 1, 1000, 2100]],
     length_units: ft, time_units: null, units: m/s, migration_model: ../inputs/start.h5}
- model: {v0: 1700, k: 0.4, spacing: [500, 100], depth: 600, x: [0, 1500], y: [0, 1000]}
  stacking_velocity:
    {file: ../inputs/cdp_velocities.csv, cdp_spacing: 50, first_cdp: 0, time_units: ms, units: m/s,
     length_units: m, columns: null}
  rmo_picks:
    {file: ../stored/rmo_picks.csv, columns: null, length_units: m, time_units: s, units: m/s,
     migration_model: ../stored/dix.h5}
  wells: &well
    {file: ../inputs/bare_markers.csv, columns: [horizon, md], name: B, position: [900, 0],
     deviation: ../inputs/deviation.csv, kelly_bushing: 25, datum: 5, length_units: m,
     time_units: ms, units: m/s, times: two-way}
  checkshots: {<<: *well, file: ../inputs/bare_checkshots.csv, columns: [md, time]}
  sonic_logs: {<<: *well, file: ../inputs/bare_sonic.csv, columns: [md, velocity]}
- model: {table: [[0, 1600], [300, 2000], [600, 2100]], spacing: [500, 100], x: [0, 1500], depth: 600}
  stacking_velocity:
    {file: ../inputs/cdp_velocities.csv, crosslines: 2,
     corners: [[1, 1, 0, 0], [1, 2, 50, 0], [2, 1, 0, 50]]}
  wells: [../inputs/wells.csv, {file: ../stored/wells.h5}]
- model: &headers
    {file: ../stored/vti.sgy, headers: {cdp_x: 181, cdp_y: [185, int32]}, coordinate_scalar: -10,
     sample_interval: 25, cdp_spacing: null}
  stack: {<<: *headers, file: ../stored/stack.sgy, sample_interval: 0.004, units: ft}
  stacking_velocity: {<<: *headers, file: ../stored/velocity.sgy, sample_interval: 0.004}
- model:
    {file: ../stored/vti.rsf, delta: ../stored/vti_delta.rsf, epsilon: ../stored/vti_epsilon.rsf}
