"""The catalogue and its readers. Nothing here knows about models."""
