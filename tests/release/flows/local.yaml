inputs:
  image_gathers: ../stored/gathers_time.h5
  horizons: {file: ../inputs/horizons.csv, domain: time}
  model: ../inputs/start.h5
steps:
  - local-tomography: {spacing: 200, max_angle: 50}
  - export: {model: local.h5}
