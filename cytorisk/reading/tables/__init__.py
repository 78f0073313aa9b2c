"""Reading tables of cases as people hold them."""
