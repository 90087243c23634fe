"""Readers for the files that people give us. Each problem is one `InputError` with its place."""
