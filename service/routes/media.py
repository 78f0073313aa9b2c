"""Media types and reply headers that the routes share."""

JSON = "application/json"
# The model can change at any moment.
NO_STORE = {"Cache-Control": "no-store"}
