# Tomography of stack picks from a starting model. Name your own two files.
# Paths are relative to this file. docs/options.md lists every option.
output: ../runs/stack_picks
inputs:
  model: start.h5
  stack_picks: picks.h5
steps:
  - stack-tomography:            # runs well with no options; these show what can be set
      iterations: 5
      misfit: rays               # a row for each ray pair; `hyperbola` has one for each pick
      scales: [[4000, 1600], [2000, 800], [1000, 400]]  # triangle half-widths: lateral, vertical
      grid: [250, 100]           # the inversion grid, whatever the model's own
      velocity_bounds: [1500, 4500]
      frozen: {above: 40}        # or slower_than: 1520 for water, faster_than: 4400 for salt
      petsc: {ksp_rtol: 1e-4}
  - export: {model: vp.sgy, coverage: coverage.sgy, residuals: residuals.csv}
