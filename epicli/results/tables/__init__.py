"""Summaries as tables for a terminal or a log."""
