inputs:
  gathers: ../inputs/shots.sgy
  model: ../inputs/start.h5
steps:
  - migrate: {grid: [100, 12.5], depth: 700, offsets: 6}
  - pick-rmo: {spacing: 100, aperture: 300, max_angle: 45}
  - rmo-tomography: {iterations: 2, grid: [200, 100], scales: [[800, 400]], damping: 0.05, rays: 1}
  - export:
      image: [image.h5, image.sgy]
      image_gathers: [gathers_depth.h5, gathers_depth.sgy]
      rmo_picks: [rmo_picks.h5, rmo_picks.csv]
      rmo_stack: rmo_stack.h5
      moveout: [moveout.h5, moveout.csv]
      horizons: [horizons.h5, horizons.csv, horizons.vtk]
      model: tomography.h5
