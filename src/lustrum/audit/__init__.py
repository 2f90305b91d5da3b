"""Tracing a number to its members, and a release to its inputs."""
