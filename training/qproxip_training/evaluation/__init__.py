"""Runs policies and peers side by side, checks every answer, and reports."""
