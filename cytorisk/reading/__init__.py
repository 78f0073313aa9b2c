"""From users' values, JSON and tables to checked cases."""
