"""Header and schema detection for price tables."""
