"""What Python callers use: the local model, the client, and their data frames."""
