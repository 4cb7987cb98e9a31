"""The timestepping schemes, which are biased, and multilevel Monte Carlo over them."""
