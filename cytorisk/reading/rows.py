"""The form in which every format gives a table's rows."""

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells
