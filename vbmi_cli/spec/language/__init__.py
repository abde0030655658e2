"""The small language of rules and formulas: tokens, grammar, and evaluation on arrays."""
