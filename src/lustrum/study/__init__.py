"""The study file: its keys, and messages that point at the line of a mistake."""
