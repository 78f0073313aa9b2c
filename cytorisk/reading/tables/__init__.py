"""Reading tables of cases as people hold them, and writing tables of answers."""
