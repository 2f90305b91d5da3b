# Dagster's settings for `dagster dev` in this folder. `lustrum` gives each lake the same.
telemetry:
  enabled: false
nux:
  enabled: false
