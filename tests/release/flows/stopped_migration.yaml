inputs:
  gathers: ../inputs/shots.sgy
  model: ../inputs/start.h5
steps:
  # So little memory that the image takes several tiles.
  - migrate: {grid: [100, 25], depth: 600, offsets: 3, aperture: 300, memory: 0.03}
  - export: {image_gathers: gathers_unbroken.h5}
