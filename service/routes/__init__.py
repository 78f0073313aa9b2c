"""A file for each group of routes, and the OpenAPI document."""
