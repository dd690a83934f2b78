"""Monte Carlo sweeps of the methods over r, M, K and d, and the figures drawn from them."""
