"""What people read of a model: report.html, and the commands' summaries."""
