"""Kernels that both profiles share: the estimator, the spectrum, its alignment and D²."""
