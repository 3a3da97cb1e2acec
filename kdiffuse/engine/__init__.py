"""Runs a model in NEURON, in a process of its own."""
