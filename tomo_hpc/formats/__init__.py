"""One module for each file format. Readers return metres, seconds and m/s, or raise InputError."""
