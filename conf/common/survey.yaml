# @package _global_
sed: null  # m20, t21, w22 or a BayeSN YAML file; null: t21 for Foundation, otherwise m20
hypotheses: null  # a YAML file of your own models

effects:
  time_offset: 5.0  # the peak lies within this many rest-frame days of the stated date
  peculiar_velocity: 0.0  # km/s
  mass_uncertainty: false
  mass_split: null  # such as [9.5,11]: marginalise over the location of the split
  magnitude_limit: null

truth:  # of a mock survey
  model: null
  dM: null
  sigma_0: null
  tau_A: null
  mu_R: null
  sigma_R: null
  mu_R_low: null
  mu_R_high: null
  sigma_R_low: null
  sigma_R_high: null
  tau_A_low: null
  tau_A_high: null
  sigma_0_low: null
  sigma_0_high: null
  mass_split: null
