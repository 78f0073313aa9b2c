"""What the decision record costs: `/predict` with and without it, and exporting it."""

import os
import re
import sqlite3
import subprocess
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from statistics import median

import httpx

from benchmarks.harness import CYTORISK, ROOT, more_cases, print_table
from benchmarks.serving import CONNECTIONS, ROUNDS, SECONDS, Entrant, free_port, one_case, serving, wrk
from training.data.dataset import load_wdbc

EXPORTED = (100_000, 1_000_000)
BATCH = 10_000
SYNCS = 200


def run() -> None:
    # Not in the temporary folder, which may be memory, where a commit costs nothing.
    (ROOT / "build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as name:
        _race(Path(name))
        _export(Path(name))


def _service(record: Path | None) -> Entrant:
    port = free_port()
    options = ["--record", str(record)] if record else []
    return Entrant([CYTORISK, "serve", "--port", str(port), *options], port, {"one case": one_case(load_wdbc().X)})


def _race(folder: Path) -> None:
    rates = defaultdict(list)
    for number in range(ROUNDS):
        for title, record in (("none", None), ("SQLite", folder / f"race-{number}.db")):
            service = _service(record)
            path, body = service.requests["one case"]
            with serving(service, folder):
                rates[title].append(wrk(f"http://127.0.0.1:{service.port}{path}", body, folder))
            if record and _count(record) < 0.99 * rates[title][-1] * SECONDS:
                raise SystemExit("answers are missing from the record")
    usual = median(rates["none"])
    rows = [
        [title, f"{median(found):,.0f}", f"{min(found):,.0f} to {max(found):,.0f}", f"{median(found) / usual:.2f}"]
        for title, found in rates.items()
    ]
    print_table(["record", f"requests/s at {CONNECTIONS} connections", "range", "share of unrecorded"], rows)
    print(f"This disk takes {1000 * _sync_seconds(folder):.2f} ms to sync a write.\n")


def _count(record: Path) -> int:
    with closing(sqlite3.connect(record)) as connection:
        return int(connection.execute("SELECT count(*) FROM cytorisk_decisions").fetchone()[0])


def _sync_seconds(folder: Path) -> float:
    with (folder / "sync").open("wb", buffering=0) as file:
        started = time.perf_counter()
        for _ in range(SYNCS):
            file.write(bytes(4096))
            os.fsync(file.fileno())
    return (time.perf_counter() - started) / SYNCS


def _export(folder: Path) -> None:
    record = folder / "export.db"
    recorded = 0
    rows = []
    for count in EXPORTED:
        _fill(record, recorded, count)
        recorded = count
        lines, seconds, peak = _measure_export(record)
        if lines != count + 1:
            raise SystemExit(f"{count:,} cases were exported as {lines:,} lines")
        rows.append([f"{count:,}", f"{record.stat().st_size / 1e6:,.0f}", f"{seconds:.1f}", f"{peak / 1e6:.0f}"])
    print_table(["cases", "the record, MB", "seconds to export", "peak memory, MB"], rows)


def _fill(record: Path, recorded: int, count: int) -> None:
    """Send cases to a service until its record has grown from `recorded` cases to `count`."""
    X = more_cases(BATCH).X.round(5).tolist()
    service = _service(record)
    url = f"http://127.0.0.1:{service.port}/predict/batch"
    with serving(service, record.parent):
        # `serving` has already sent one case.
        for start in range(recorded + 1, count, BATCH):
            numbers = range(start, min(start + BATCH, count))
            cases = [{"id": f"case-{number}", "features": row} for number, row in zip(numbers, X, strict=False)]
            httpx.post(url, json={"cases": cases}, headers={"Accept": "text/csv"}, timeout=60).raise_for_status()


def _measure_export(record: Path) -> tuple[int, float, int]:
    """Return an export's lines, its seconds, and its peak memory in bytes, which is Linux's high-water mark."""
    lines = 0
    peak = 0
    started = time.perf_counter()
    with subprocess.Popen([CYTORISK, "records", record], stdout=subprocess.PIPE) as process:
        assert process.stdout
        while part := process.stdout.read(2**20):
            lines += part.count(b"\n")
            # A process that has ended has no such line.
            found = re.search(r"VmHWM:\s+(\d+) kB", Path(f"/proc/{process.pid}/status").read_text())
            if found:
                peak = 1024 * int(found[1])
    return lines, time.perf_counter() - started, peak
