"""What a model says, at given values or once fitted."""
