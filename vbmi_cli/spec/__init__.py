"""The YAML spec: its schema and its checks."""
