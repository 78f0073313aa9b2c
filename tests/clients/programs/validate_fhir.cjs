// For each named resource, what Medplum finds wrong with it, or null. Run from the folder that holds node_modules.
const load = require("node:module").createRequire(`${process.cwd()}/`);
const { indexStructureDefinitionBundle, validateResource } = load("@medplum/core");
const { readJson } = load("@medplum/definitions");

for (const part of ["types", "resources"]) indexStructureDefinitionBundle(readJson(`fhir/r4/profiles-${part}.json`));

function fault(resource) {
  try {
    const warnings = validateResource(resource);
    return warnings.length ? JSON.stringify(warnings) : null;
  } catch (error) {
    return error.message;
  }
}

const resources = Object.entries(JSON.parse(require("node:fs").readFileSync(0, "utf8")));
console.log(JSON.stringify(Object.fromEntries(resources.map(([name, resource]) => [name, fault(resource)]))));
