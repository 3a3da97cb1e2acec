"""What to simulate: the schema, its units, and loading from TOML."""
