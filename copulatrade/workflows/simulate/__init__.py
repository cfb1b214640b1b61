"""Scenarios from a fitted copula."""
