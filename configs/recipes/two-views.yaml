# The default recipe, with synthetic full-band sleep for a cohort that has little of it. It needs
# `--teacher robustsleepnet`, scored whole nights, and full-band recordings with some W and N3.
extends: default
made_up:
  runs_per_pair: 8
  epochs: 48
  teachers: 2
  taught: 0.9
  scored: 0.9
  scored_if_real: 4
  broken: {runs_per_pair: 3, wake: 2}
quality: {repeats: 14}
