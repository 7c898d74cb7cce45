"""Errors, limits and file writing, shared by every layer."""
