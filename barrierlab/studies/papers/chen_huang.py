"""Chen and Huang: the Poisson kernel against Euler, multilevel and exact simulation."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from barrierlab.problem import preset
from barrierlab.reference import reference
from barrierlab.studies.convergence import exact_mean
from barrierlab.studies.papers.experiment import Axes, Bench, Experiment, Row
from barrierlab.studies.variance import by_intensity

# For each method, the paper's three rows: estimate, error (in the table's unit) and seconds.
Published = Mapping[str, Sequence[tuple[float, float, float]]]
_TABLES: dict[int, tuple[float, Published]] = {
    1: (
        1e-4,
        {
            "poisson": [
                (0.35192290, 2.1353, 66.74),
                (0.35192522, 0.6953, 267.37),
                (0.35191967, 0.2628, 2163.03),
            ],
            "poisson-stratified": [
                (0.35192749, 0.4914, 49.76),
                (0.35192545, 0.1448, 311.01),
                (0.35192596, 0.0698, 2481.79),
            ],
            "euler": [
                (0.35919531, 74.4348, 35.90),
                (0.35720850, 53.1779, 284.23),
                (0.35539874, 34.8837, 2262.67),
            ],
            "euler-bridge": [
                (0.35121985, 12.9748, 43.88),
                (0.35202978, 6.4823, 337.30),
                (0.35188983, 1.5829, 2630.53),
            ],
            "mlmc": [
                (0.35538212, 35.0889, 136.23),
                (0.35329272, 15.5768, 842.39),
                (0.35254149, 6.9727, 5389.18),
            ],
            "mlmc-bridge": [
                (0.35185142, 0.8967, 86.98),
                (0.35190362, 0.4734, 359.57),
                (0.35191730, 0.1764, 2315.27),
            ],
        },
    ),
    2: (
        1e-3,
        {
            "poisson": [
                (0.43798282, 0.3649, 106.19),
                (0.43798470, 0.1807, 665.53),
                (0.43801983, 0.1003, 2659.65),
            ],
            "poisson-stratified": [
                (0.43790779, 0.3893, 16.34),
                (0.43808808, 0.1916, 104.63),
                (0.43797019, 0.0891, 417.07),
            ],
            "euler": [
                (0.45521582, 17.2484, 36.35),
                (0.44983521, 11.8559, 287.98),
                (0.44664099, 8.6450, 2290.27),
            ],
            "euler-bridge": [
                (0.43797874, 0.9091, 45.86),
                (0.43773813, 0.6950, 352.72),
                (0.43805220, 0.2791, 2748.02),
            ],
            "mlmc": [
                (0.44458429, 7.9713, 39.31),
                (0.44070210, 2.7847, 518.27),
                (0.43931992, 1.4159, 3166.04),
            ],
        },
    ),
    3: (
        1e-4,
        {
            "poisson": [
                (0.64849668, 1.9325, 110.97),
                (0.64846448, 1.0075, 443.94),
                (0.64849171, 0.5058, 1175.80),
            ],
            "poisson-stratified": [
                (0.64812380, 2.4896, 7.73),
                (0.64845632, 0.7309, 30.97),
                (0.64848162, 0.4160, 123.53),
            ],
            "euler": [
                (0.65462597, 63.0412, 36.23),
                (0.65297534, 45.1689, 285.95),
                (0.65166558, 31.9592, 2280.36),
            ],
            "euler-bridge": [
                (0.64791852, 14.1872, 43.59),
                (0.64835165, 5.8901, 337.31),
                (0.64846559, 4.5837, 2649.64),
            ],
            "mlmc": [
                (0.65134686, 54.3738, 22.07),
                (0.64882261, 14.7209, 356.55),
                (0.64904630, 9.1839, 2480.91),
            ],
        },
    ),
    4: (
        1e-4,
        {
            "poisson": [
                (0.42401006, 2.0739, 224.14),
                (0.42403968, 1.0984, 896.55),
                (0.42399204, 4.8528, 3584.77),
            ],
            "poisson-stratified": [
                (0.42404864, 1.1147, 188.80),
                (0.42401198, 0.5121, 755.31),
                (0.42400730, 0.2130, 4742.35),
            ],
            "euler": [
                (0.43239209, 83.9981, 72.16),
                (0.42995983, 59.8195, 571.83),
                (0.42815655, 41.5452, 4558.64),
            ],
            "euler-bridge": [
                (0.42437003, 11.7049, 90.19),
                (0.42369934, 6.1748, 694.26),
                (0.42381196, 3.0290, 5440.41),
            ],
            "mlmc": [
                (0.42697681, 42.3685, 36.70),
                (0.42513243, 18.8276, 471.41),
                (0.42447096, 8.8102, 4359.42),
            ],
        },
    ),
    5: (
        1e-5,
        {
            "poisson-stratified": [
                (0.07620092, 20.9054, 5.607),
                (0.07583637, 9.8533, 22.317),
                (0.07593048, 4.9784, 87.466),
            ],
            "exact": [
                (0.07595906, 19.8052, 3521.695),
                (0.07576358, 9.8927, 13825.913),
                (0.07582331, 4.9483, 54833.95),
            ],
        },
    ),
}
_ERROR, _VALUE = "Error against time", "Estimates"
_PANELS = {
    _VALUE: Axes("Row of the table", "Estimate"),
    _ERROR: Axes(
        "Seconds (published: the paper's machine)",
        "Root mean square error",
        True,
        True,
        against_seconds=True,
    ),
}
_SIZES = (
    "The three rows use a sixteenth, a quarter and all of the paths. The paper gives no "
    "step counts, "
    "so Euler takes 64, 128 and 256. The recomputed error joins the standard error and the bias."
)


def _table(number: int, bench: Bench) -> Iterator[Row]:
    problem, (unit, published) = preset(f"chen-huang-{number}"), _TABLES[number]
    truth = reference(problem).value
    for method, rows in published.items():
        for place, (value, error, seconds) in enumerate(rows):
            options = {"steps": 64 << place} if method.startswith("euler") else {}
            result = bench.estimate(problem, method, bench.paths >> (4 - 2 * place), **options)
            bias = exact_mean(problem, method, result.diagnostics.get("steps", 1)) - truth
            bias = bias if math.isfinite(bias) else result.diagnostics.get("bias_estimate", 0.0)
            label, clock = f"Row {place + 1}", (result.cpu_seconds, seconds)
            yield Row(
                _ERROR,
                method,
                label,
                math.hypot(bias, result.std_error),
                math.nan,
                math.nan,
                error * unit,
                *clock,
            )
            yield Row(_VALUE, method, label, result.value, result.std_error, truth, value, *clock)


def _intensity(bench: Bench) -> Iterator[Row]:
    for row in by_intensity(preset("chen-huang-1"), bench.paths, **bench.next()).itertuples():
        yield Row("Variance × time", "poisson", row.intensity, row.variance_time)
        yield Row("Variance a path", "poisson", row.intensity, row.variance)


def _experiment(number: int, title: str, about: str, *misprints: str) -> Experiment:
    runs, work = 3 * len(_TABLES[number][1]), 30 if number == 5 else 750
    name, rows = f"chen-huang-table-{number}", partial(_table, number)
    return Experiment(
        name,
        f"Chen–Huang: {title}",
        rows,
        _PANELS,
        32_000,
        runs,
        work,
        about if number == 5 else f"{about} {_SIZES}",
        misprints,
    )


EXPERIMENTS = (
    _experiment(
        1,
        "Table I and Figure 3",
        "The chance that an Ornstein–Uhlenbeck path stays below its long-run level.",
        "The caption's α = 0.717 and s₀ = 0.6 give 0.999995. The printed value is that of α "
        "= 0.0717 and s₀ = 0.06.",
        "The draw of the end value in section 3.1, the sign in equation (5) and Lemma A.1 "
        "are misprinted.",
    ),
    _experiment(
        2,
        "Table II and Figure 4",
        "The chance that an Ornstein–Uhlenbeck path stays in a corridor.",
    ),
    _experiment(3, "Table III", "The chance that a CIR path stays above 0.03."),
    _experiment(
        4,
        "Table IV",
        "The chance that a CIR path stays below 0.08.",
        "The last error of the plain Poisson kernel, 4.8528, is out of line with the two "
        "before it; 0.48528 would fit.",
    ),
    _experiment(
        5,
        "Table V",
        "An up-and-out call on the sine diffusion. The three rows use a sixteenth, a "
        "quarter and all of the paths. The paper's exact simulation is 600 times slower "
        "than its Poisson kernel; here the gap is far smaller.",
    ),
    Experiment(
        "chen-huang-figure-2",
        "Chen–Huang: Figure 2",
        _intensity,
        {
            "Variance × time": Axes("Poisson intensity Λ", "Variance × time (s)", True, True),
            "Variance a path": Axes("Poisson intensity Λ", "Variance", True, True),
        },
        paths=50_000,
        runs=1,
        work=100,
        about=(
            "The problem of Table I by Poisson intensity; the paper shows a plot and prints "
            "no numbers. "
            "Centring φ, and raising the intensity where φ is large, flatten the left wing "
            "seen there."
        ),
    ),
)
