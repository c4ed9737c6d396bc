"""Flexbid."""
