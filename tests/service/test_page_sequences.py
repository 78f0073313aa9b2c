"""Random sequences of a clinician's actions. Every value that the page sends must belong to the case on screen."""

import json
import random
from collections import Counter
from dataclasses import dataclass
from itertools import count

import pytest
from scipy.special import expit, logit

from tests.servers import Server, wait_until
from tests.service.browsing import (
    NUMPY,
    PASTE,
    SETTINGS,
    TEXTURE,
    VOLUME,
    as_table,
    findings_probability,
    opened,
    write_findings_model,
)
from tests.support import NAMES, X, expected, write_other_model

# The page's requests reach the real service, but the test decides when each POST is answered, and whether it fails.
NETWORK = """() => {
    const realFetch = window.fetch;
    const held = [];
    const sent = [];
    const loading = new Set();
    const text = (id) => document.getElementById(id)?.textContent;
    const screen = () => ({
        id: document.getElementById("case-id").value,
        fields: Object.fromEntries(
            [...document.querySelectorAll("[data-feature]")].map((field) => [field.dataset.feature, field.value]),
        ),
        probability: document.getElementById("stale").hidden ? text("probability") : undefined,
        answer: text("answer"),
        hasUnseen: !document.getElementById("extraction").hidden || /\\([1-9]/.test(text("optional")),
    });
    const asReply = (status, body) => ({ status, json: async () => JSON.parse(body) });
    const ask = async (...request) => {
        const response = await realFetch(...request);
        return asReply(response.status, await response.text());
    };
    window.fetch = (path, options) => {
        if (options.method !== "POST") {
            const reply = ask(path, options).finally(() => loading.delete(reply));
            loading.add(reply);
            return reply;
        }
        if (path.includes("predict")) queueMicrotask(() => sent.push({ body: options.body, screen: screen() }));
        return new Promise((resolve, reject) => held.push({ path, options, resolve, reject }));
    };
    window.answer = async (how) => {
        while (how !== "slow" && held.length) {
            const { path, options, resolve, reject } = how === "newest first" ? held.pop() : held.shift();
            if (how === "stopped") reject(new TypeError());
            else resolve(how === "cut" ? asReply(200, "{") : await ask(path, options));
            do {
                await Promise.all(loading);
                await new Promise((done) => setTimeout(done));
            } while (loading.size);
            if (how === "one") break;
        }
        return { sent: sent.splice(0), screen: screen() };
    };
}"""
REPLIES = {"oldest first": 5, "newest first": 4, "one": 2, "slow": 3, "stopped": 1, "cut": 1}


@dataclass(frozen=True)
class Clinic:
    write_model: object  # (path, shift of the intercept) -> the model's id
    patient: object  # (random, number) -> the two parts of a case, whose numbers no other patient has
    probability: object  # (case, shift)
    number: str  # a required number, which is typed over or spoilt


def aspirate(chance, number):
    values = [repr(value * (1 + number * 1e-7)) for value in X[chance.randrange(100)].tolist()]
    return dict(zip(NAMES[:20], values[:20], strict=True)), dict(zip(NAMES[20:], values[20:], strict=True))


def lesion(chance, number):
    radiomics = {
        SETTINGS: f"{{'binWidth': {chance.choice([25, 25, 25, 10])}, 'label': {number}}}",
        NUMPY: f"{chance.choice([1, 2])}.0.{number}",
        VOLUME: repr(chance.random()),
        TEXTURE: repr(chance.random()),
    }
    findings = {
        "age": repr(chance.uniform(30, 80)),
        "margin": chance.choice(["smooth", "spiculated"]),
        "calcifications": chance.choice(["coarse", "none"]),
        "probe": chance.choice(["convex", "linear"]),
    }
    return radiomics, findings


def aspirate_probability(case, shift):
    return expit(logit(expected([float(case[name]) for name in NAMES])) + shift)


CLINICS = {
    "bundled": Clinic(write_other_model, aspirate, aspirate_probability, "texture_worst"),
    "findings": Clinic(
        lambda path, shift: write_findings_model(path, intercept=shift - 3.0, imputes=True),
        lesion,
        lambda case, shift: findings_probability(case, shift - 3.0),
        "age",
    ),
}


def comparable(value):
    """The page may respell a number, as 520 for 520.0."""
    try:
        return float(value)
    except ValueError:
        return value


def pairs(case):
    return {(name, comparable(value)) for name, value in case.items() if value not in (None, "")}


class Clinician:
    """Acts at random, and remembers which values and ids were given for the present patient."""

    def __init__(self, page, server, path, clinic, seed):
        self.page = page
        self.server = server
        self.path = path
        self.clinic = clinic
        self.chance = random.Random(seed)
        self.numbers = count(1)
        self.shifts = {clinic.write_model(path, 0.0): 0.0}
        self.examples = {}
        self.learn_examples()
        self.seen = Counter()
        self.screen = page.evaluate("answer('slow')")["screen"]
        self.next_patient()

    def next_patient(self):
        number = next(self.numbers)
        self.id = f"patient-{number}"
        self.parts = self.clinic.patient(self.chance, number)
        self.given = set()
        self.left_in_sight = set()  # from before a new id. They may be sent until a row is pasted.
        self.has_just_typed_id = False

    def paste(self, cases, *, is_same_patient, spoil=lambda text: text):
        """An id that was just typed is for this row. Otherwise a new patient has only the id in the row."""
        if not is_same_patient:
            self.given = {("id", self.screen["id"])} if self.has_just_typed_id else set()
        self.given |= pairs(cases[0])
        self.left_in_sight = set()
        self.has_just_typed_id = False
        self.page.evaluate(PASTE, ["#paste", spoil(as_table(*cases))])

    def new_row(self, *, needs_id=False):
        has_just_typed_id = self.has_just_typed_id
        self.next_patient()
        self.has_just_typed_id = has_just_typed_id
        return {"id": self.id} if needs_id or self.chance.random() < 0.5 else {}

    def paste_good_row(self):
        self.paste([self.new_row() | self.parts[0] | self.parts[1]], is_same_patient=False)

    def paste_bad_row(self):
        row = self.new_row() | self.parts[0] | self.parts[1]
        fault = self.chance.choice(["-1e9", "n.d.", "", "short", "two rows"])
        if fault == "short":
            self.paste([row], is_same_patient=False, spoil=lambda text: text.rpartition("\t")[0])
        elif fault == "two rows":
            self.paste([row, row], is_same_patient=False)
        else:
            self.paste([row | {self.clinic.number: fault}], is_same_patient=False)

    def paste_part(self):
        """Over an unfinished case, nothing but an id can show that a part of a row is another patient's."""
        is_unfinished = "" in self.screen["fields"].values() and not self.screen["answer"]
        if is_unfinished and (not self.screen["id"] or self.chance.random() < 0.7):
            self.paste([self.chance.choice(self.parts)], is_same_patient=True)
        else:
            row = self.new_row(needs_id=is_unfinished)
            self.paste([row | self.chance.choice(self.parts)], is_same_patient=False)

    def type_value(self):
        value = repr(self.chance.uniform(40, 45))
        self.given |= pairs({self.clinic.number: value})
        self.has_just_typed_id = False
        self.page.fill(f"[data-feature={self.clinic.number}]", value)

    def type_id(self):
        """A case that has an id or an answer is left behind. Any other case is only being named."""
        if not self.has_just_typed_id and (self.screen["id"] or self.screen["answer"]):
            self.next_patient()
            self.left_in_sight = pairs(self.screen["fields"])
        typed = f"typed-{next(self.numbers)}"
        self.given.add(("id", typed))
        self.has_just_typed_id = True
        self.page.fill("#case-id", typed)

    def try_example(self):
        self.next_patient()
        button = self.page.locator("#examples button").nth(self.chance.randrange(2))
        example = self.examples[button.get_attribute("title")]
        self.given = pairs({"id": example["id"], **example["features"]})
        button.dispatch_event("click")

    def learn_examples(self):
        """The page has the examples of the last model that it heard of."""
        body = self.server.http.get("/openapi.json").json()["paths"]["/predict"]["post"]["requestBody"]
        for example in body["content"]["application/json"]["examples"].values():
            self.examples[example["summary"]] = example["value"]

    def calculate(self):
        self.has_just_typed_id = False
        self.page.dispatch_event("#case-form", "submit")

    def replace_model(self):
        shift = len(self.shifts) / 10
        model_id = self.clinic.write_model(self.path, shift)
        self.shifts[model_id] = shift
        wait_until(lambda: self.server.http.get("/health/live").json()["model_id"] == model_id)
        self.learn_examples()

    def step(self):
        weights = {
            self.paste_good_row: 3,
            self.paste_bad_row: 3,
            self.paste_part: 6,
            self.type_value: 2,
            self.type_id: 3,
            self.try_example: 1,
            self.calculate: 5,
            self.replace_model: 0.4,
        }
        (action,) = self.chance.choices(list(weights), list(weights.values()))
        (how,) = self.chance.choices(list(REPLIES), list(REPLIES.values()))
        print(action.__name__, how)
        action()
        state = self.page.evaluate("how => answer(how)", how)
        self.screen = state["screen"]
        for request in state["sent"]:
            self.check_request(*json.loads(request["body"])["cases"], request["screen"])
        self.check_screen()
        self.seen[action.__name__] += 1

    def check_request(self, case, screen):
        assert case["id"] == (screen["id"] or None)
        assert pairs(case["features"] | {"id": case["id"]}) <= self.given | self.left_in_sight
        assert {name: case["features"][name] or "" for name in screen["fields"]} == screen["fields"]
        self.seen["requests"] += 1

    def check_screen(self):
        screen = self.screen
        assert pairs(screen["fields"] | {"id": screen["id"]}) <= self.given | self.left_in_sight
        if screen["hasUnseen"]:
            assert {name for name, _ in self.given} & {SETTINGS, TEXTURE}
        if screen["probability"]:
            (shift,) = (shift for model_id, shift in self.shifts.items() if model_id in screen["answer"])
            percent = float(screen["probability"].strip("<>%"))
            assert percent == pytest.approx(100 * self.clinic.probability(screen["fields"], shift), abs=0.1)
            assert (f"Case {screen['id']} ·" in screen["answer"]) == bool(screen["id"])
            self.seen["answers"] += 1


@pytest.mark.parametrize(("name", "seed", "steps"), [("bundled", 1, 100), ("findings", 0, 200)])
def test_every_value_that_is_sent_belongs_to_the_case_on_screen(browser, tmp_path, name, seed, steps):
    path = tmp_path / "model.json"
    CLINICS[name].write_model(path, 0.0)
    with Server("--reload", model=path) as server, opened(browser, server) as page:
        page.set_viewport_size({"width": 320, "height": 200})  # painting is most of the cost
        page.wait_for_selector("#measurements td")
        page.evaluate(NETWORK)
        clinician = Clinician(page, server, path, CLINICS[name], seed=seed)
        for step in range(steps):
            if step % 50 == 25:  # chance alone might never replace it
                clinician.replace_model()
            clinician.step()
    assert clinician.seen["requests"] > steps / 4
    assert clinician.seen["answers"] > steps / 10
    assert len(clinician.shifts) > 2
