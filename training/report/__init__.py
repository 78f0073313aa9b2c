"""report.html: one self-contained, printable file."""
