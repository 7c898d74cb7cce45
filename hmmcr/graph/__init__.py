"""A model as data: its declaration, and the checked graph that it resolves to."""
