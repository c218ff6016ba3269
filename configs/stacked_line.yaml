# From a stacked 2D line and its stacking velocities to a depth model. Name your own two files.
output: ../runs/stacked_line
inputs:
  # If its headers hold no coordinates: {file: stack.sgy, cdp_spacing: 12.5}
  stack: stack.sgy
  # A Seismic Unix parameter file: cdp=, tnmo= and vnmo=.
  stacking_velocity: {file: velocities.par, units: m/s}
steps:
  - pick-stack: {times: [0.2, 4]}          # stop where the reflections do
  - dix                                    # the starting model
  - stack-tomography: {max_offset: 3000}   # the longest offset of the velocity analysis
  - export: {model: vp.sgy}
