"""Data beyond memory: the same solvers, over summaries that are merged across chunks."""
