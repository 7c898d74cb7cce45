"""A model bound to years and a catalogue, once, giving one objective with its gradient."""
