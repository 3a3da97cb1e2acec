"""The process that runs one model: a pickle comes in on stdin, and pickles go out on stdout."""

import os
import pickle
import sys

from kdiffuse.errors import KdiffuseError


def main() -> None:
    # NEURON prints to stdout, so the messages keep a copy of it to themselves.
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    from kdiffuse.engine.simulation import Simulation

    def send(message: object) -> None:
        pickle.dump(message, outbox, protocol=pickle.HIGHEST_PROTOCOL)
        outbox.flush()

    try:
        model = pickle.load(sys.stdin.buffer)
        for message in Simulation(model).messages():
            send(message)
        send(None)
    except KdiffuseError as error:
        send(error)
    except (EOFError, BrokenPipeError):
        pass  # the parent has gone
    os._exit(0)  # rxd's own clean-up is slow, and there is nothing to keep


if __name__ == "__main__":
    main()
