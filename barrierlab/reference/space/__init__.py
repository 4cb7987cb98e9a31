"""The solvers' range, mesh and spectral elements."""
