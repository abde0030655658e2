"""The studies of Li and Yucel, on synthetic data."""
