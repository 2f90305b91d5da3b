"""Rate tables, improvement scales, and the assumptions that are built from them."""
