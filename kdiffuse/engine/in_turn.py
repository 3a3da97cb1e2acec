"""Searches several cells in one process, where a second is built in half the time of the first."""

import gc
from collections.abc import Iterator
from dataclasses import replace

from kdiffuse.engine.neuron.cell import delete_all_sections
from kdiffuse.engine.search import Trial, likeness
from kdiffuse.engine.simulation import Simulation
from kdiffuse.model.description import Model


def searches_in_turn(first: Model) -> Iterator[list[Trial]]:
    assert first.search
    known = list(first.search.known)
    for model in first, *first.search.then:
        assert model.search
        guided = replace(model, search=model.search._replace(known=(*known,)))
        for trials in Simulation(guided, None).messages():
            assert isinstance(trials, list)
            known += likeness(trials)
            yield trials
        gc.collect()
        delete_all_sections()
