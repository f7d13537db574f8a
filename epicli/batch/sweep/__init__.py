"""Sweeps: every combination of a scenario's swept values, with one result for each."""
