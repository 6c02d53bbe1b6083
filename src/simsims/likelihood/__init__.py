"""Per-supernova marginal likelihoods and model evidences."""
