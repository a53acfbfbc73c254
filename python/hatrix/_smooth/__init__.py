"""Kernel smoothers, loess and smoothing splines."""
