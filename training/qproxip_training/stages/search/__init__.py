"""Searches with CMA-ES for constant changes to a policy's actions."""
