"""Presentation of signals and track records."""
