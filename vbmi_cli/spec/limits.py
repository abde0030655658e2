"""How large a spec may be. Each limit is far above real use, and docs/spec.md states them all."""

MAX_SPEC_BYTES = 5_000_000
MAX_YAML_DEPTH = 20
MAX_YAML_VALUES = 1_000_000  # after every alias is expanded
MAX_EXPRESSION_LENGTH = 50_000
MAX_EXPRESSION_DEPTH = 50
MAX_FORMULA_TERMS = 5_000
MAX_CLUSTER_LEVELS = 3
MAX_SWEEPS = 1_000
