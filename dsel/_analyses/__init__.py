"""The analyses that the public functions run: selections, screens, rankings, pairs and triples, and validations."""
