"""The mathematics of Brownian bridges, vectorised. `time` is always the bridge's variance."""
