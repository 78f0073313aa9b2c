"""Reading JSON: its text, the shape of the document, and each case in it."""
