"""Exposures, actual to expected ratios, graduation, credibility and recommendations."""
