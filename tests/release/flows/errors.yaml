inputs:
  model: {file: ../inputs/start.h5, delta: 0.02, epsilon: 0.05}
  stack_picks: ../inputs/picks.csv
  wells: ../inputs/wells.csv
  checkshots: ../inputs/checkshots.csv
  sonic_logs: ../inputs/sonic.csv
steps:
  - stack-tomography: {iterations: 2, grid: [200, 100], scales: [[800, 400]], damping: 0.05, rays: 1}
  - uncertainty: {draws: 4, lsqr_iterations: 10, checkerboard: [600, 300], seed: 1}
  - export:
      model: [vti.h5, vti.sgy, vti.rsf, vti.vtk]
      coverage: coverage.rsf
      residuals: [residuals.h5, residuals.csv]
      rays: [rays.h5, rays.vtk]
      depths: [depths.h5, depths.csv]
      resolution: resolution.h5
      realisations: draw.h5
      wells: [wells.h5, wells.csv]
      checkshots: [checkshots.h5, checkshots.csv]
      sonic_logs: [sonic_logs.h5, sonic_logs.csv]
