"""Epidemics with memory."""
