# @package _global_
# The jobs of a sweep side by side on this machine. Needs the extra `joblib`.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: 2
