"""A controller's end of `sparsecmd play --publish`. Put your actuator in `actuate`.

Usage: python examples/consumer.py [ADDRESS]
"""

import sys

import zmq

SILENCE_SECONDS = 60  # once it moves, a real controller should go to a safe state after a few missed steps


def actuate(sample: dict) -> None:
    """Apply sample["u"]. For u to correct the model's error, give `play` your sensor with --measure."""
    u, y = (" ".join(f"{value:9.4f}" for value in sample[key]) for key in "uy")
    print(f"t {sample['t']:8.3f}   u {u}   planned y {y}", flush=True)


def main(address: str = "tcp://127.0.0.1:5570") -> None:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        # If `actuate` can fall behind, set socket.conflate = True here: it then gets only the newest sample.
        socket.subscribe(b"")
        socket.connect(address)
        while socket.poll(1000 * SILENCE_SECONDS):
            sample = socket.recv_json()
            actuate(sample)
            if sample["last"]:
                return
    sys.exit(f"no sample from {address} for {SILENCE_SECONDS} s")


if __name__ == "__main__":
    main(*sys.argv[1:2])
