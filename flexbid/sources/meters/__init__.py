"""Distributors' load curves, and many meters as one series."""
