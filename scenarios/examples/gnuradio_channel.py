"""A GNU Radio flowgraph as the channel between the simulator and the decoder. Run it with GNU Radio's Python.

shofa simulate --to 'gnuradio://127.0.0.1:5555?socket=push' --truth truth.jsonl
/usr/bin/python3 gnuradio_channel.py
shofa decode --from 'gnuradio://127.0.0.1:5556?socket=pull&idle=2' --out results.jsonl

PUSH and PULL wait for each other, so nothing is dropped. Ctrl-C ends it.
"""

import argparse
import signal

from gnuradio import channels, gr, zeromq  # pyright: ignore[reportMissingImports]

POLL_MS = 100
QUEUED_MESSAGES = 64


def main() -> None:
    parser = argparse.ArgumentParser(description="Pass samples through GNU Radio's channel model, over ZeroMQ.")
    parser.add_argument("--source", default="tcp://127.0.0.1:5555", help="where the simulator listens")
    parser.add_argument("--sink", default="tcp://127.0.0.1:5556", help="where to listen for the decoder")
    parser.add_argument("--rate-hz", type=float, default=1_024_000)
    parser.add_argument("--carrier-offset-hz", type=float, default=20_000)
    parser.add_argument("--clock-ppm", type=float, default=20)
    settings = parser.parse_args()

    # Blocked before GNU Radio starts its threads, so that they all inherit the mask and sigwait gets the signal.
    stop_signals = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals)

    source = zeromq.pull_source(gr.sizeof_gr_complex, 1, settings.source, POLL_MS, False, QUEUED_MESSAGES)
    channel = channels.channel_model(
        noise_voltage=0,  # the simulator has added noise; this block's repeats too soon for low error rates
        frequency_offset=settings.carrier_offset_hz / settings.rate_hz,
        epsilon=1 + settings.clock_ppm * 1e-6,
        taps=[1],
    )
    sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, settings.sink, POLL_MS, False, QUEUED_MESSAGES)
    flowgraph = gr.top_block()
    flowgraph.connect(source, channel, sink)
    flowgraph.start()
    print(f"sending on {sink.last_endpoint()}", flush=True)
    signal.sigwait(stop_signals)
    flowgraph.stop()
    flowgraph.wait()


if __name__ == "__main__":
    main()
