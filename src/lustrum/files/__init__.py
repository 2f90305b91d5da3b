"""Turns the files that people send into cells of text, and text into numbers and dates."""
