"""The forward (Fokker–Planck) equation, for time-dependent problems and for exit laws."""
