"""A table and its target, made ready for the rule: in plain Python (`prepare`), or inside a JAX trace (`traced`)."""
