"""Runs points on Dask distributed. Scenarios and results travel whole: no disk is shared."""

import logging
import sys
from concurrent.futures import CancelledError

from kdiffuse.engine.messages import Arrays
from kdiffuse.errors import InputError, KdiffuseError
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.points import Finished, failed, model_fingerprint, run_point

CONNECT_TIMEOUT = 5  # s


def on_cluster(scenarios: list[Scenario], traces: bool, address: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise KdiffuseError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(f"--scheduler: '{address}' is not like tcp://HOST:8786.") from None
    except (OSError, RuntimeError):
        raise KdiffuseError(
            f"No Dask scheduler answered at {address} within {CONNECT_TIMEOUT} s. Check the "
            "address, or leave out --scheduler to use this machine's cores."
        ) from None
    with client, distributed.utils.silence_logging_cmgr(logging.CRITICAL):
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}.", file=sys.stderr)
        futures = client.map(
            _run_remotely, scenarios, traces=traces, fingerprint=model_fingerprint(), pure=False
        )
        positions = {future.key: position for position, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                point = future.result()
            except (CancelledError, OSError):
                raise KdiffuseError(
                    f"The scheduler at {address} was lost. Finished points are kept, so run the "
                    "same command again."
                ) from None
            except KdiffuseError:
                raise
            except Exception as error:  # whatever a worker died of, the other points go on
                point = failed(f"{type(error).__name__}: {error}")
            future.release()
            yield positions[future.key], point


def _run_remotely(scenario: Scenario, traces: bool, fingerprint: str) -> Arrays:
    if fingerprint != model_fingerprint():
        raise KdiffuseError(
            "A Dask worker has another kdiffuse or NEURON than this machine. Install the same "
            "versions on every worker."
        )
    return run_point(scenario, traces)
