"""From a `Request` to a fitted model. `pipeline` has the steps."""
