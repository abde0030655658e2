"""The run folder: its manifest, locks and resuming."""
