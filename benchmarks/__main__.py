"""Run the benchmarks that are named as arguments, or all of them."""

import os
import platform
import sys

from benchmarks import (
    commands,
    comparisons,
    coverage,
    record,
    service_race,
    site_checks,
    site_verdicts,
    solver_race,
    tuning,
)

PARTS = {
    "solver": solver_race.run,
    "choosing": solver_race.run_choosing,
    "service": service_race.run,
    "wide": service_race.run_wide,
    "tuning": tuning.run,
    "training": commands.run_training,
    "commands": commands.run,
    "record": record.run,
    "coverage": coverage.run,
    "site": site_checks.run,
    "verdicts": site_verdicts.run,
    "compare": comparisons.run,
}

unknown = set(sys.argv[1:]) - PARTS.keys()
if unknown:
    sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(PARTS)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in sys.argv[1:] or PARTS:
    print(f"\n## {name}\n", flush=True)
    PARTS[name]()
