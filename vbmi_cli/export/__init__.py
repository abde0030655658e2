"""A run as one stacked file, in the layout that another program reads."""
