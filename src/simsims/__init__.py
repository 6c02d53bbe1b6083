"""Simulation-based Bayesian model comparison for Type Ia supernova light curves."""
