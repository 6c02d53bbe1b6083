# @package _global_
# Each job of a sweep as a SLURM job. Needs the extra `slurm`.
# Add what your cluster asks for, such as hydra.launcher.partition=gpu hydra.launcher.gpus_per_node=4.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    nodes: ${oc.select:trainer.num_nodes,1}
    tasks_per_node: ${oc.select:trainer.devices,1}  # DDP needs one task for each device
    cpus_per_task: 2
    mem_gb: 8
    timeout_min: 60
    max_num_timeout: 20  # a job that runs out of time is requeued, and resumes from its checkpoint
