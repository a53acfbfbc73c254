"""The bootstrap, permutation tests and the wild cluster test."""
