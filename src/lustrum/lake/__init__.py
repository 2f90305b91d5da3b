"""The lake: cached steps, published results, and the meaning of their columns."""
