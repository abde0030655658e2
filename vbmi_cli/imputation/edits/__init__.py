"""What the rest of a row says about its gaps: follow-ups, bounds, derived values and edit rules."""
