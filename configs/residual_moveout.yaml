# Refine a model from the residual moveout of its own migration. It runs anywhere:
#   mpirun -n 2 .venv/bin/tomo-hpc synth 2d --snr -5
#   mpirun -n 2 .venv/bin/tomo-hpc run configs/residual_moveout.yaml
output: ../runs/residual_moveout
inputs:
  gathers: ../runs/synth_2d/shots.sgy
  model: ../runs/synth_2d/start.h5
steps:
  - migrate
  - pick-rmo                 # local events; with a `horizons` input, along those
  - rmo-tomography:
      reference: invariant   # or near-offset, or floating-datum
      smoother: triangle     # or pick-dips, where velocity follows the beds
  - migrate                  # shown beside the first one in the report
  - export: {model: vp.sgy, horizons: horizons.csv, image_gathers: gathers.sgy}
