"""Priors, population models, the simulator and the simulation bank."""
