"""Measurements on a result. They need no NEURON, so they work on any stored file."""
