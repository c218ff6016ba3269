"""Automatic picks of first arrivals."""
