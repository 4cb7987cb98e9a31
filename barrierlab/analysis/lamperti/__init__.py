"""Each model's Lamperti transform, which rescales it to unit diffusion, and its exact steps."""
