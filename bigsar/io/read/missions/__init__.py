"""Readers of missions' own products."""
