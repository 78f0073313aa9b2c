"""The decision record: what each case was told, by which model, and who asked."""
