"""A study whose population is the user's own file."""
