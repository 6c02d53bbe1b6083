# @package _global_
# What launcher=slurm does, as processes on this machine: for trying a sweep before it goes to a cluster.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    tasks_per_node: ${oc.select:trainer.devices,1}
