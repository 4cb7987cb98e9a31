"""The importance densities of poisson-qmc: approximate h-transforms of the diffusion."""
