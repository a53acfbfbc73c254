"""Ridge, the lasso and principal components."""
