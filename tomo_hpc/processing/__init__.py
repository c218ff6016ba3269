"""Work on traces in time: picking, velocities and their conversion to depth."""
