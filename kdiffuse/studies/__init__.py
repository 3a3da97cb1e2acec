"""Runs, and the questions that take several runs."""
