"""One module for each step. Its ``run`` reads products, calls the numerical code, and writes."""
