"""The model card: what a model is for, how it was made, and how well it did."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from cytorisk.features.feature_set import Kind
from cytorisk.features.wdbc import FEATURES

# Just above chance, so that a lucky draw of meaningless labels does not pass.
USEFUL_AUC = 0.55
PerFeature = list[float]  # in the order of the card's `features`


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, strict=True, allow_inf_nan=False, validate_by_name=True, serialize_by_alias=True
    )


class Estimate(Section):
    """A figure with its 95% interval. All three are null where the data do not define it."""

    estimate: float | None
    low: float | None
    high: float | None

    def __str__(self) -> str:
        return self.rounded if self.estimate is None else f"{self.rounded} ({self.low:.3f} to {self.high:.3f})"

    @property
    def rounded(self) -> str:
        """The estimate to three decimals, or to four where a figure below 1 would otherwise look perfect."""
        if self.estimate is None:
            return "not defined"
        if 0.9995 <= self.estimate < 1:
            return f"{min(self.estimate, 0.9999):.4f}"
        return f"{self.estimate:.3f}"

    def is_above(self, value: float | None) -> bool:
        """Return whether the whole interval is above the value. It is false if either is not defined."""
        return self.low is not None and value is not None and self.low > value

    def is_below(self, value: float | None) -> bool:
        return self.high is not None and value is not None and self.high < value

    def excludes(self, value: float) -> bool:
        return self.is_above(value) or self.is_below(value)


UNDEFINED = Estimate(estimate=None, low=None, high=None)


class Performance(Section):
    """How well a model did on cases that it was not trained on."""

    # Each metric is declared only here. The summaries, the reports and the page list these fields, in this order.
    auc: Estimate = Field(title="AUC", description="Discrimination: 1 is perfect, 0.5 is chance")
    sensitivity: Estimate = Field(
        title="Sensitivity", description="Proportion of malignant cases classified as malignant"
    )
    specificity: Estimate = Field(title="Specificity", description="Proportion of benign cases classified as benign")
    calibration_in_the_large: Estimate = Field(
        UNDEFINED,
        title="Calibration-in-the-large",
        description="In log-odds: 0 is ideal; above 0, the probabilities are too low on average",
    )
    calibration_slope: Estimate = Field(
        title="Calibration slope", description="1 is ideal; below 1, the probabilities are too extreme"
    )
    log_loss: Estimate = Field(title="Log-loss", description="Mean negative log-likelihood; lower is better")
    brier: Estimate = Field(title="Brier score", description="Mean squared error of the probabilities; lower is better")
    specificity_at_full_sensitivity: Estimate = Field(
        title="Specificity at full sensitivity",
        description="Depends on the lowest-scoring malignant case; on new data it can fall below this interval",
    )

    @property
    def beats_chance(self) -> bool:
        return (self.auc.low or 0) >= USEFUL_AUC

    def __getitem__(self, metric: str) -> Estimate:
        figure: Estimate = getattr(self, metric)
        return figure


# Each metric's `title` and `description`, by its name.
METRICS = Performance.model_fields


class OperatingPoint(Section):
    """A threshold, and how its rule did in validation."""

    option: str = Field(description="The options of `cytorisk train` that select it.")
    threshold: float
    sensitivity: Estimate
    specificity: Estimate
    ppv: Estimate = Field(description="Positive predictive value: the share of malignant calls that are right.")
    npv: Estimate = Field(description="Negative predictive value: the share of benign calls that are right.")
    prevalence: float = Field(description="The share of malignant cases that the predictive values assume.")


class Group(Section):
    """The performance on some of the cases, at the model's threshold."""

    cases: int
    malignant: int
    auc: Estimate
    sensitivity: Estimate = UNDEFINED
    specificity: Estimate = UNDEFINED
    calibration_in_the_large: Estimate = UNDEFINED
    observed_rate: Estimate = Field(description="The share of its cases that are malignant.")
    predicted_rate: float = Field(description="The mean of their probabilities.")


class Site(Group):
    """One site's cases in validation."""

    site: str


class Subgroup(Group):
    """The cases in validation that have one value of a column, or that are in one third of a numeric column."""

    column: str
    group: str = Field(description="The value, or the range of values.")


class Sites(Section):
    within_site_auc: Estimate = Field(description="The AUC over the pairs of cases that share a site.")
    leave_one_site_out_auc: Estimate = Field(description="Over all cases, each scored by a model of the other sites.")
    by_site: list[Site]


class SingleFeature(Section):
    """The baseline for the model: the one feature that best ranks the training cases."""

    name: str
    auc: Estimate = Field(description="On the model's validation splits. The feature is chosen again in each split.")


class ClassSummary(Section):
    """One class's features, in the model's order."""

    cases: int
    means: PerFeature
    sds: PerFeature


class LeftOut(Section):
    """Rows of the table that were not used, because they were refused or had no diagnosis."""

    benign: int
    malignant: int
    unlabelled: int

    @property
    def total(self) -> int:
        return self.benign + self.malignant + self.unlabelled

    def __str__(self) -> str:
        return f"{self.malignant:,} malignant, {self.benign:,} benign, {self.unlabelled:,} with no diagnosis"


class Data(Section):
    source: str
    sha256: str = Field(description="Of the values and labels as read. For a rescaled model, of the local cases.")
    cases: int
    benign: ClassSummary
    malignant: ClassSummary
    patients: int | None = Field(None, description="Null where no patient was known to have more than one case.")
    left_out: LeftOut | None = None

    @property
    def malignant_share(self) -> float:
        return self.malignant.cases / self.cases


class FullModel(Section):
    """The unpenalised fit of all the features on the same splits. It is fitted only for comparison."""

    separation: str = Field(description="none, quasi-complete or complete; if not none, no maximum exists.")
    auc: Estimate
    auc_difference: Estimate = Field(description="The served procedure's AUC minus the full model's.")
    p_value: float = Field(description="DeLong's paired test, two-sided.")


class Adaptation(Section):
    """How this model was made from another. A local value is taken to be factor x training value + shift."""

    parent: str = Field(description="The model_id of the model that was adapted.")
    cases: int = Field(description="The number of local patients used for rescaling; 0 if it is the training scale.")
    factors: PerFeature
    shifts: PerFeature
    prevalence: float | None = Field(description="The share of cancers that the probabilities assume, if it was set.")
    parent_performance: Performance | None = Field(
        None, description="Of the parent, on the local cases that `performance` describes. Null without such cases."
    )
    log_loss_change: Estimate = Field(
        UNDEFINED, description="This model's log-loss minus the parent's, on those cases."
    )


class Card(Section):
    model_id: str
    features: list[str] = Field(default_factory=lambda: list(FEATURES), description="The names, in order.")
    required_features: list[str] = Field(
        # Formats 1 and 2 require every feature.
        default_factory=lambda fields: list(fields.get("features", ())),
        description="Those that a case must have. A model trained with `impute` fills in up to half of them.",
    )
    categories: dict[str, list[str]] = Field(
        default_factory=dict,
        description="The levels of each categorical column. A case gives the column, or its 0/1 indicators, which are "
        "the last `features` and are named column=level. A column is required if any of its indicators is.",
    )
    blank_levels: dict[str, str] = Field(
        default_factory=dict,
        description="For a category, the level that a blank cell or an empty string stands for. An absent field, and "
        "null, are still missing.",
    )
    feature_set: Kind = Field("wdbc", description="WDBC's 30, with their spellings and rules, or a site's own.")
    id_column: str | None = Field(None, description="The heading of the training table's ids, which tables may use.")
    label_column: str | None = Field(None, description="The heading of the diagnoses that it was trained on.")
    patient_column: str | None = Field(None, description="The heading of the training table's patients.")
    site_column: str | None = Field(None, description="The heading of the training table's sites.")
    label_codes: dict[str, list[str]] = Field(
        default_factory=dict,
        description="The labels in that column that meant `malignant`, and those that meant `benign`. It is empty if "
        "they were those words, or M and B.",
    )
    other_columns: list[str] = Field(
        default_factory=list, description="The training table's other columns. A case may have them; they are ignored."
    )
    missing_markers: list[str] = Field(
        default_factory=list, description="Values that mean a missing value, besides the usual ones such as NA."
    )
    protocol: dict[str, list[Any]] = Field(
        default_factory=dict,
        description="How the training cases were measured: each setting, with the values that it had. A case that "
        "reports another value is refused, or for a version, warned about.",
    )
    protocol_columns: list[str] = Field(
        default_factory=list, description="The settings that every case must give, by name, beside its features."
    )
    unchecked_settings: list[str] = Field(
        default_factory=list, description="The settings that differed for nearly every training case."
    )
    intended_use: str
    limits: list[str]
    cautions: list[str] = Field(description="Known problems of this particular model. Read them before use.")
    data: Data
    settings: dict[str, bool | int | float | str | None]
    version: str = Field(description="The cytorisk release that trained or adapted the model.")
    lambda_: float = Field(validation_alias="lambda", serialization_alias="lambda")
    alpha: float
    threshold: float = Field(gt=0, lt=1)
    threshold_reason: str
    validation: str = Field(description="How `performance` was measured.")
    performance: Performance
    full_model: FullModel | None = Field(
        description="Null for a rescaled model, for very many features, or if it could not be computed."
    )
    adaptation: Adaptation | None = None
    operating_points: list[OperatingPoint] = Field(
        default_factory=list, description="Thresholds to choose from; the first is served. Empty for an adapted model."
    )
    sites: Sites | None = Field(None, description="Null unless it was trained with a site column.")
    subgroups: list[Subgroup] = Field(default_factory=list, description="Empty unless it was trained with subgroups.")
    best_single_feature: SingleFeature | None = None

    @property
    def imputes(self) -> bool:
        return bool(self.settings.get("impute"))

    @property
    def assumed_prevalence(self) -> float:
        if self.adaptation and self.adaptation.prevalence:
            return self.adaptation.prevalence
        return self.data.malignant_share
