"""Starting uvicorn, its workers and its connections."""
