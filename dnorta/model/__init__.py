"""The Python interface: from a request to a Model, and from a Model to rows."""
