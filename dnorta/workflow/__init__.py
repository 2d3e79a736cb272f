"""From a TOML file, or from keywords, to a checked `Request`."""
