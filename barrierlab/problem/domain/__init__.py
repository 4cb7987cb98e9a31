"""The check that a typed model is sound wherever its path can go."""
