# @package _global_
# Search for the settings of the lowest validation cross-entropy. Needs the extra `optuna`.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  sweeper:
    direction: minimize
    n_trials: 12
    n_jobs: 1
    sampler:
      seed: 0
    params:
      trainer.learning_rate: tag(log, interval(0.001, 0.02))
      trainer.weight_decay: tag(log, interval(0.003, 0.1))
