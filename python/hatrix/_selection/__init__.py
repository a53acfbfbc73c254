"""Choosing among models: cross-validation, stepwise search and best subsets."""
