"""Inflation, wages and investment return."""
