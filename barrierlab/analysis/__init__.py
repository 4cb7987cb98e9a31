"""What follows from the coefficients alone: Lamperti transforms, Feller's test, the range."""
