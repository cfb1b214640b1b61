"""Numerical routines independent of any family: ranks, solvers, correlation matrices, the t distribution."""
