"""Present values of benefits on the current and recommended bases."""
