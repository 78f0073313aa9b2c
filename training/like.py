"""Training a model like an earlier one: the options that it passes on, and the differences that callers will notice."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from cytorisk.errors import InputError, listed, printable, quoted
from cytorisk.features.keys import name_key, value_key
from cytorisk.features.protocol import shown
from cytorisk.messages import option
from cytorisk.model.card import Card
from cytorisk.model.file import ModelFile
from training.data.patterns import matching_columns
from training.plain_text import paragraph
from training.settings import Settings

MOST_NAMED = 30


def inherited_options(model: ModelFile, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `given` options, and the model's for the others. Options that can be repeated are tuples.

    The id, patient, site and label columns are not among them, because each table may have its own.
    """
    options: dict[str, Any] = {
        one.name: model.settings[one.name] for one in fields(Settings) if one.name in model.settings
    }
    if "sensitivity" in given or "confidence" in given:  # a fixed threshold would override them
        options["threshold"] = None
    options["missing"] = tuple(model.missing_markers)
    options["protocol"] = tuple(model.protocol_columns)
    if model.feature_set == "wdbc":
        return options | dict(given)
    # A column that is given another role loses the one that it had.
    others = [*given.get("features", ()), *given.get("categories", ()), *dict(given.get("blank", ()))]
    taken = set(map(name_key, [*others, *given.get("protocol", ())]))
    numeric = model.features[: model.as_feature_set().numeric]
    inputs = [*numeric, *model.categories, *model.protocol_columns]
    excluded = {inputs[k] for pattern in given.get("exclude", ()) for k in matching_columns(inputs, pattern)}

    def remaining(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(name for name in names if name not in excluded and name_key(name) not in taken)

    options["features"] = remaining(numeric)
    options["categories"] = remaining(model.categories)
    options["protocol"] = remaining(model.protocol_columns)
    options |= given
    categories = set(map(name_key, options["categories"]))
    options.setdefault("blank", tuple(pair for pair in model.blank_levels.items() if name_key(pair[0]) in categories))
    if not {"features", "categories"} & given.keys():  # what they exclude is gone, and the tables may lack it
        options["exclude"] = tuple(one for one in given.get("exclude", ()) if not matching_columns(inputs, one))
    if not (options["features"] or options["categories"] or options["blank"]):
        raise InputError.single(
            "invalid_parameter", f"{option('exclude')} leaves none of the model's inputs", "exclude"
        )
    return options


def changes_for_callers(old: ModelFile, new: ModelFile) -> list[str]:
    """Return a sentence for each way in which the new model treats a request differently."""
    before = old.as_feature_set()
    after = new.as_feature_set()
    changes = []
    required = _lacking_in(before.required_inputs, [name for name in after.inputs if name in after.required_inputs])
    if required:
        fate = "has it imputed, with a warning" if new.imputes else "is refused"
        changes.append(f"Newly required: {_in_full(required)}. A case that lacks one {fate}.")
    if old.imputes and not new.imputes:
        changes.append("Missing values are no longer imputed, so a case that lacks a required input is refused.")
    dropped = _lacking_in(after.inputs, before.inputs)
    if dropped:
        changes.append(f"No longer used, and ignored in a request: {_in_full(dropped)}.")
    changes += _level_changes(old, new)
    changes += _protocol_changes(old, new)
    markers = _lacking_in(new.missing_markers, old.missing_markers)
    if markers:
        changes.append(f"No longer read as a missing value: {listed(markers)}.")
    if old.features != new.features:
        changes.append(
            "The list of features differs, so callers who send arrays must follow the new one, and the service needs "
            "a restart to load this model."
        )
    if old.adaptation and old.adaptation.cases:
        changes.append(
            "The old model was adapted to a site's scale, but training rescales no table. This model suits that site "
            "only if all its training cases were measured on the site's scale."
        )
    if old.adaptation and old.adaptation.prevalence:
        changes.append(
            f"The old model's probabilities assume a prevalence of {old.adaptation.prevalence:.3g}. To keep that, run "
            f"cytorisk adapt --prevalence {old.adaptation.prevalence:g} on this model."
        )
    return changes


def describe_changes(old: ModelFile, new: ModelFile) -> str:
    changes = changes_for_callers(old, new)
    if not changes:
        return f"Callers of model {old.model_id} need not change: this model accepts the same requests."
    lines = [paragraph(f"  - {change}", indent=4) for change in changes]
    return "\n".join([f"What callers of model {old.model_id} will notice:", *lines])


def cautions_from(old: ModelFile, new: Card) -> list[str]:
    """Return the cautions on a new model that only its predecessor can reveal."""
    return _lost_patients(old, new) + _chosen_in_advance(old, new)


def _chosen_in_advance(old: ModelFile, new: Card) -> list[str]:
    """Return a caution if the candidates were narrowed to those that the old model selected."""
    numeric = old.features[: old.as_feature_set().numeric]
    kept = [name for name in numeric if name in new.features]
    unselected = [name for name in numeric if name not in old.required_features]
    if not kept or not unselected or not set(kept).isdisjoint(unselected):
        return []
    return [
        f"Of the candidate features of model {old.model_id}, only those that it selected were kept. If its training "
        "cases are among these, they helped to choose the features, so performance looks better than it is. Judge "
        "this model by the later cases alone, with cytorisk compare."
    ]


def _lost_patients(old: Card, new: Card) -> list[str]:
    """Return a caution if the old model's patients were grouped by a column, and the new one's were not."""
    if new.patient_column or not (old.patient_column or (old.data.patients and not new.data.patients)):
        return []
    return [
        f"Model {old.model_id} held out each patient's cases together, but no patient column was found here. If a "
        f"patient has several cases, performance looks better than it is; name the column with {option('patient')}."
    ]


def _in_full(names: list[str]) -> str:
    """List names without cutting any, because a caller has to send them exactly."""
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(map(repr, names[:MOST_NAMED])) + more


def _lacking_in(names: Iterable[str], wanted: Iterable[str]) -> list[str]:
    keys = set(map(value_key, names))
    return [name for name in wanted if value_key(name) not in keys]


def _level_changes(old: ModelFile, new: ModelFile) -> list[str]:
    changes = []
    for name, levels in new.categories.items():
        if name not in old.categories:
            continue
        added = _lacking_in(old.categories[name], levels)
        lost = _lacking_in(levels, old.categories[name])
        if added:
            changes.append(f"{quoted(name)} gained the levels {_in_full(added)}.")
        if lost:
            fate = "is refused" if name in new.as_feature_set().required_inputs else "is scored without it"
            changes.append(f"{quoted(name)} lost the levels {_in_full(lost)}. A case with one {fate}.")
        level = new.blank_levels.get(name)
        if level != old.blank_levels.get(name):
            changes.append(f"A blank {quoted(name)} now means {quoted(level) if level else 'a missing value'}.")
    return changes


def _protocol_changes(old: ModelFile, new: ModelFile) -> list[str]:
    changes = []
    added = [name for name in new.protocol if name not in old.protocol]
    columns = [name for name in added if name in new.protocol_columns]
    settings = [name for name in added if name not in columns]
    lost = [name for name in old.protocol if name not in new.protocol]
    if columns:
        changes.append(f"Every case must now give {_in_full(columns)}.")
    if settings:
        changes.append(f"These settings are now checked in a case that gives them: {listed(settings, 10)}.")
    if lost:
        changes.append(f"These settings are no longer checked: {listed(lost, 10)}.")
    for name, values in new.protocol.items():
        if old.protocol.get(name, values) != values:
            accepted = " or ".join(map(shown, values))
            changes.append(
                f"{printable(name)} must now be {accepted}, not {' or '.join(map(shown, old.protocol[name]))}."
            )
    return changes
