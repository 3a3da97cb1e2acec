"""Runs points on Dask distributed. Scenarios and results travel whole: no disk is shared."""

import logging
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from kdiffuse._util.errors import InputError, KdiffuseError
from kdiffuse._util.resources import limit_cores, model_fingerprint
from kdiffuse.engine.messages import Arrays
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.batch.points import Finished, Kept, Task, failed, run_point

CONNECT_TIMEOUT = 5  # s
_OTHER_VERSION = (
    "{} lacks kdiffuse, or has another kdiffuse or NEURON than this machine. Install the same "
    "versions for the scheduler and every worker, and start them again."
)


@dataclass(frozen=True)
class Cluster:
    client: Any
    address: str

    def check(self) -> None:
        """The scheduler unpacks every task, so it needs kdiffuse as much as the workers do."""
        with self._answering():
            try:
                same = self.client.run_on_scheduler(model_fingerprint) == model_fingerprint()
            except (ImportError, AttributeError):
                same = False
            if not same:
                raise KdiffuseError(_OTHER_VERSION.format(f"The Dask scheduler at {self.address}"))
            if not self.client.nthreads():
                print(f"Waiting for a worker to join {self.address}.", file=sys.stderr)

    @property
    def threads(self) -> int:
        with self._answering():
            return sum(self.client.nthreads().values())

    def run(self, scenarios: list[Scenario], kept: list[Kept | Task]) -> Finished:
        import distributed

        with self._answering():
            futures = self.client.map(
                _run_remotely, scenarios, kept, fingerprint=model_fingerprint(), pure=False
            )
            positions = {future.key: position for position, future in enumerate(futures)}
            try:
                for future in distributed.as_completed(futures, loop=self.client.loop):
                    point = self._point(future)
                    future.release()
                    yield positions[future.key], point
            finally:
                for future in futures:
                    future.release()

    def _point(self, future: Any) -> Arrays:
        try:
            return future.result()
        except (CancelledError, OSError, KdiffuseError):
            raise
        except ImportError:
            raise KdiffuseError(_OTHER_VERSION.format("A Dask worker")) from None
        except Exception as error:  # whatever a worker died of, the other points go on
            if self.client.status != "running":
                raise
            return failed(f"{type(error).__name__}: {error}")

    @contextmanager
    def _answering(self) -> Iterator[None]:
        """Dask reports a lost scheduler in many ways, by what the client was doing."""
        try:
            yield
        except KdiffuseError:
            raise
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise KdiffuseError(
                f"The Dask scheduler at {self.address} was lost. Finished points are kept beside "
                "the output, so start a scheduler and run the same command again."
            ) from None


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        import distributed
    except ImportError:
        raise KdiffuseError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    with _quiet():
        try:
            client = distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except (ValueError, TypeError):
            raise InputError(f"--scheduler: '{address}' is not like tcp://HOST:8786.") from None
        except (OSError, RuntimeError):
            raise KdiffuseError(
                f"No Dask scheduler answered at {address} within {CONNECT_TIMEOUT} s. Check the "
                "address, or leave out --scheduler to use this machine's cores."
            ) from None
        try:
            cluster = Cluster(client, address)
            cluster.check()
            yield cluster
        finally:
            with suppress(OSError, CancelledError):  # a lost scheduler cannot be told
                client.close()


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each thing that it was doing when a connection broke."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    loggers += [logging.getLogger("distributed.client"), logging.getLogger("tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _run_remotely(scenario: Scenario, kept: Kept | Task, fingerprint: str) -> Arrays:
    if fingerprint != model_fingerprint():
        raise KdiffuseError(_OTHER_VERSION.format("A Dask worker"))
    limit_cores(1)  # Dask has a thread for each core
    return run_point(scenario, kept)
