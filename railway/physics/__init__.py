"""Train runs and the load flow, with the compiled kernels that solve them."""
