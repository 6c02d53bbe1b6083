"""Whole analyses, assembled from the packages above. The commands are thin wrappers of these."""
