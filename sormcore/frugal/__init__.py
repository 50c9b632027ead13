"""The route for an expensive g: a checked answer from tens or hundreds of calls."""
