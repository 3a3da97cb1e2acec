"""A scenario worked out segment by segment, ready for the engine."""
