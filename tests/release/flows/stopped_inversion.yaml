inputs:
  stacking_velocity: ../inputs/velocities.csv
  stack_picks: ../inputs/picks.csv
steps:
  - dix: {grid: [100, 50], depth: 800, margin: 400}
  - stack-tomography:
      iterations: 4
      tolerance: 0
      damping: 0.5
      rays: 1
      grid: [200, 100]
      scales: [[800, 400]]
