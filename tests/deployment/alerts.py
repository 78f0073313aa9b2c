"""For each alerting rule, series that must fire it and series that must not."""

import subprocess

import yaml

from tests.support import ROOT

FILE = ROOT / "deploy/alerts.yml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(FILE.read_text())["groups"][0]["rules"]}
MINUTES, HOURS = ("1m", "20m"), ("30m", "48h")


def days(first, second):
    """A counter that rises by so much every half hour, on each of two days."""
    return f"0+{first}x48 {48 * first + second}+{second}x47"


# (alert, the samples' spacing and the time of asking, {series: (values that fire it, values that must not)})
CASES = [
    ("ReplicaDown", MINUTES, {"up": ("1x5 0x15", "1x19 0"), "cytorisk_log_lines_dropped_total": ("0x5", "0x19")}),
    ("InternalError", MINUTES, {'cytorisk_requests_total{status="500"}': ("0x15 1x5", "0 1x20")}),
    ("Busy", MINUTES, {'cytorisk_requests_total{status="503"}': ("0+1x20", "0x18 9 9")}),
    ("RecordFailing", MINUTES, {"cytorisk_record_failures_total": ("0x17 1x3", "0 3x20")}),
    (
        "Slow",
        MINUTES,
        {
            'cytorisk_request_duration_seconds_bucket{route="/predict",le="0.25"}': ("0+950x20", "0+995x20"),
            'cytorisk_request_duration_seconds_bucket{route="/predict",le="0.5"}': ("0+1000x20", "0+1000x20"),
            'cytorisk_request_duration_seconds_bucket{route="/predict",le="+Inf"}': ("0+1000x20", "0+1000x20"),
        },
    ),
    (
        "ReloadFailed",
        MINUTES,
        {
            'cytorisk_model_reloads_total{result="failed"}': ("0x5 1x15", "0x20"),
            'cytorisk_model_reloads_total{result="loaded"}': ("0x20", "0x5 1x15"),
        },
    ),
    ("LogLinesDropped", MINUTES, {"cytorisk_log_lines_dropped_total": ("0x15 7x5", "7x20")}),
    ("DifferentProtocol", MINUTES, {'cytorisk_refusals_total{code="different_protocol"}': ("0x15 1x5", "3x20")}),
    ("DifferentVersion", MINUTES, {'cytorisk_warnings_total{code="different_version"}': ("0x15 1x5", "3x20")}),
    ("RefusalsRose", HOURS, {'cytorisk_refusals_total{code="wrong_length"}': ("0+1x94 150 200", "0+50x96")}),
    (
        "ValuesImputed",
        HOURS,
        {
            'cytorisk_warnings_total{code="imputed_value"}': (days(0, 1), days(1, 0)),
            "cytorisk_cases_total": (days(1, 1), days(1, 1)),
        },
    ),
    (
        "OutsideTrainingRange",
        HOURS,
        {
            'cytorisk_warnings_total{code="outside_training_range"}': (days(1, 3), days(1, 1)),
            "cytorisk_cases_total": (days(10, 10), days(10, 10)),
        },
    ),
    (
        "MalignantShareMoved",
        HOURS,
        {
            'cytorisk_cases_total{classification="malignant"}': (days(4, 1), days(4, 5)),
            'cytorisk_cases_total{classification="benign"}': (days(6, 9), days(6, 5)),
        },
    ),
    (
        "MalignantShareMoved",  # not on a day with few cases
        HOURS,
        {
            'cytorisk_cases_total{classification="malignant"}': (days(4, 3), days(4, 1)),
            'cytorisk_cases_total{classification="benign"}': (days(6, 0), days(6, 0)),
        },
    ),
    (
        "ProbabilitiesMoved",
        HOURS,
        {
            'cytorisk_malignancy_probability_bucket{le="0.01"}': (days(5, 1), days(5, 4)),
            'cytorisk_malignancy_probability_bucket{le="+Inf"}': (days(10, 10), days(10, 10)),
            "cytorisk_malignancy_probability_count": (days(10, 10), days(10, 10)),
        },
    ),
]


def promtool(*arguments, input=None):
    done = subprocess.run(["promtool", *map(str, arguments)], input=input, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def check_case(folder, name, times, series, fires):
    rule, (spacing, asked) = RULES[f"Cytorisk{name}"], times
    labels = rule["labels"] | ({"code": "wrong_length"} if name == "RefusalsRose" else {})
    alerts = [{"exp_labels": labels, "exp_annotations": rule["annotations"]}] if fires else []
    case = {
        "interval": spacing,
        "input_series": [{"series": key, "values": values[not fires]} for key, values in series.items()],
        "alert_rule_test": [{"eval_time": asked, "alertname": rule["alert"], "exp_alerts": alerts}],
    }
    document = {"rule_files": [str(FILE)], "evaluation_interval": spacing, "tests": [case]}
    (folder / "case.yml").write_text(yaml.safe_dump(document))
    promtool("test", "rules", folder / "case.yml")
