"""WDBC's 30 features, in canonical order."""

MEASUREMENTS = (
    "radius",
    "texture",
    "perimeter",
    "area",
    "smoothness",
    "compactness",
    "concavity",
    "concave_points",
    "symmetry",
    "fractal_dimension",
)
STATISTICS = ("mean", "se", "worst")
FEATURES = tuple(f"{measurement}_{statistic}" for statistic in STATISTICS for measurement in MEASUREMENTS)
