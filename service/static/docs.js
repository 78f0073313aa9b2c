async function describeApi(key) {
  const response = await fetch("openapi.json", { headers: key ? { Authorization: `Bearer ${key}` } : {} });
  // Addresses are relative, so that "Try it out" works under any path prefix.
  return { ...(await response.json()), servers: [{ url: "." }] };
}

// If the service has keys, the document has its examples only for a caller with one.
const authorize = (original, system) => async (schemes) => {
  original(schemes);
  system.specActions.updateSpec(JSON.stringify(await describeApi(schemes.key?.value)));
};

SwaggerUIBundle({
  spec: await describeApi(),
  dom_id: "#docs",
  validatorUrl: null, // Swagger UI would send the document's address to an outside site.
  defaultModelsExpandDepth: 0,
  plugins: [{ statePlugins: { auth: { wrapActions: { authorize } } } }],
});
