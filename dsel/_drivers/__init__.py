"""The two loops around the rule: `eager` in plain Python, and `traced` inside a JAX trace."""
