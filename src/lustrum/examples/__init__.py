"""Sample studies, and the simulator that makes their census."""
