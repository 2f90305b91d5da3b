"""Speed and size, each beside a floor or a peer. `make bench` runs them all."""
