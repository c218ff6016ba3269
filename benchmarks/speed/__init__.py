"""The parts of `make bench`. Each prints its rows of the table in docs/performance.md."""
