"""Saved replies of Nord Pool's Auction API."""
