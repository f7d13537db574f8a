"""Engines: each turns a model into labelled arrays and a summary."""
