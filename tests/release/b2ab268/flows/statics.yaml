inputs: {gathers: ../inputs/hills.sgy}
steps:
  - condition: {statics: false, agc: 0.2}
  - export: {gathers: conditioned.sgy}
  - condition: {datum: 100, replacement_velocity: 1800, agc: 0}
  - export: {gathers: conditioned_statics.sgy}
