# Land shots with first arrivals: the near surface first, and then first breaks and reflections together.
output: ../runs/near_surface
inputs:
  gathers: ../runs/land/shots.sgy   # raw, with no mute
steps:
  - pick-first-breaks
  - first-arrival-tomography        # makes its own start, and statics
  - condition                       # mutes the first arrivals, and applies the residual statics
  - velocity-analysis
  - stack
  - pick-stack
  - dix                             # keeps the near surface on top
  - joint-tomography                # first breaks and stack picks, each by its own error
  - export: {model: vp.sgy, first_breaks: picks.sgt, statics: statics.csv}
