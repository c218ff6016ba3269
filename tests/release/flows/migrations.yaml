inputs:
  gathers: ../inputs/shots.sgy
  model: ../inputs/start.h5
steps:
  - migrate-time: {grid: [200, 0.008], depth: 600, offsets: 6}
  - export: {image: image_time.h5, image_gathers: gathers_time.h5}
  - migrate: {grid: [200, 12.5], depth: 600, gathers: shot, offsets: 2}
  - export: {image_gathers: gathers_shot.h5}
