"""Compiled code: bare arrays in and out. Nothing here is compiled per model."""
