// Addresses are relative, so that "Try it out" works under any path prefix.
const spec = { ...(await (await fetch("openapi.json")).json()), servers: [{ url: "." }] };
// No validator: Swagger UI would send the document's address to an outside site.
SwaggerUIBundle({ spec, dom_id: "#docs", validatorUrl: null, defaultModelsExpandDepth: 0 });
