# @package _global_
# The whole job in about two minutes, with a rougher network than the default's.
simulation: {per_model: 20000, validation: 8192, coverage: 2048, misfit: 60}
network: {compression_simulations: 24}
trainer: {max_steps: 1500, batch_size: 128, checkpoint_every: 250}
