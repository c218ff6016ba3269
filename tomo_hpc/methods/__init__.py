"""One module or folder for each paper: events and a model in, residuals and rays out."""
