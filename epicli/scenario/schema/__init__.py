"""The keys of a scenario, their rules, and the model value that each part stands for."""
