"""Covariances, tests, intervals and summaries, shared by every parametric model."""
