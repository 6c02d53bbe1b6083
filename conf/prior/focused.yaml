# All models share these two priors, so the cuts leave the Bayes factors alone while the posterior lies inside them.
defaults:
  - paper
  - _self_

sigma_0: {low: 0.04, high: 0.4}
tau_A: {low: 0.1, high: 1.0}
