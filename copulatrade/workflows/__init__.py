"""One package for each command, and the request parsing, loading and resumable jobs that they share."""
