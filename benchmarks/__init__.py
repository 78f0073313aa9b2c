"""Side-by-side measurements, run by `make benchmark`. Each checks that the answers agree, and reports ratios."""
