"""Limits on input, set above real use so that a slip is refused at once and never waited for."""

FILE_BYTES = 64 * 1024
LESSONS_BYTES = 512 * 1024
LINK_CHARACTERS = 4000
FORMULA_CHARACTERS = 500
FORMULA_DEPTH = 30
NAME_CHARACTERS = 40
PARAMETERS = 50
VARIABLES = 8  # of a system
NOISES = 16
PIECES = 500  # between the steps and kinks of formulas in t
MAGNITUDE = 1e15
SMALLEST_SCALE = 1e-12
EXPONENT = 200.0  # of rate × horizon and the like: its square must fit in a double
DATES = 10_000
STEPS = 1_000_000
WORK = 5e10  # time steps in one run that refines itself: about an hour
TRIALS = 1_000
PATHS = 10**11
DRAWS = 10**8
DASHBOARD_WORK = 3e9  # transitions or points in one run on a page: a minute or two
DASHBOARD_SECONDS = 120.0  # of the solves for one view of a page
WORKERS = 64
