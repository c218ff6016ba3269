"""Where stations are: what headers, SPS files and tables say, and what that means."""
