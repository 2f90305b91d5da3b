"""Reads each year's census, checks it, and accounts for every row."""
