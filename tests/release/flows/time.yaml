inputs: {gathers: ../inputs/shots.sgy}
steps:
  - condition: {agc: 0, band: [5, 45]}
  - velocity-analysis: {spacing: 200, velocities: [1500, 3000], eta: true}
  - stack: {stretch: 0.5}
  - pick-stack: {spacing: 100, min_semblance: 0.5}
  - dix: {grid: [100, 50], depth: 800, margin: 200}
  - export:
      stacking_velocity: [velocity.h5, velocity.sgy, velocity.rsf]
      stack: [stack.h5, stack.sgy]
      stack_picks: [stack_picks.h5, stack_picks.csv]
      model: dix.h5
