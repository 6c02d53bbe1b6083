"""The BayeSN spectral model, passbands, dust and synthetic photometry."""
