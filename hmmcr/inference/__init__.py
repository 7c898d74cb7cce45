"""From an objective to estimates and their uncertainty."""
