"""Readers that turn users' and publishers' files into series."""
