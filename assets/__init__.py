"""Dagster assets and checks, a file for each group in the UI."""
