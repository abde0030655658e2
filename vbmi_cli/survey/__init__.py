"""Raw cells to typed columns: codes, levels, the design and the rules."""
