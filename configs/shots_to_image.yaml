# The whole chain, from noisy shot records to a depth model and an image. It runs anywhere:
#   mpirun -n 2 .venv/bin/tomo-hpc synth 2d --snr -5
#   mpirun -n 2 .venv/bin/tomo-hpc run configs/shots_to_image.yaml
# For a 3D survey, use `synth 3d` and runs/synth_3d, and give `migrate` {lines: [2100]}.
output: ../runs/shots_to_image
inputs:
  gathers: ../runs/synth_2d/shots.sgy   # any sort order; bins come from the coordinates
steps:
  - enhance                # raw land data want `condition` before this
  - velocity-analysis
  - stack
  - pick-stack
  - dix
  - stack-tomography
  - migrate                # the report shows it beside the image of the Dix model
  - export: {model: vp.sgy, stack: stack.sgy, image: image.sgy, stacking_velocity: vnmo.sgy}
