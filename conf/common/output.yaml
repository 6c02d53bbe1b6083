# @package _global_
defaults:
  - _self_
  - override /hydra/hydra_logging: none
  - override /hydra/job_logging: none

out: null  # null: a new folder under logs/
overwrite: false

hydra:
  run:
    dir: .  # the commands make their own folder, once the settings have been checked
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
  output_subdir: null
  job:
    chdir: false
  help:
    template: |
      usage: simsims ${hydra.job.name} [group=option ...] [key=value ...] [-m]

      ${hydra.help.header}
      -m sweeps over comma-separated values.

      Groups:
      $APP_CONFIG_GROUPS
      Settings:
      $CONFIG
