"""Atomic, locked and versioned storage of results."""
