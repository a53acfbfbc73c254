"""Fits data too large for memory, by giving the usual solvers summaries merged across chunks."""
