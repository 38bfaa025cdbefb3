"""What the adapters for other modelling tools share."""
