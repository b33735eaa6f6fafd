"""From a client's send to its receipt, beside the transport alone and solvers in process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import zmq

from benchmarks.contenders import Contender, Opmd, Tetra3rs, UntunedTetra3rs, installed, timed
from benchmarks.harness import SPAWN, Run, progress
from benchmarks.link import Link, link
from benchmarks.results import Findings, Target, spread
from benchmarks.scenes import Case, generator
from benchmarks.workloads import FRAME
from opmd.client import FrameSender
from opmd.protocol import Result
from opmd.service.start import reuse_frame_memory
from tests.service.running import PATIENCE_S, free_ports

_TCP, _PEER = "Send to receipt, TCP", "tetra3rs in process"
_UNTUNED = f"{_PEER}, with its default detection"
_IN_PROCESS = {Opmd: "opmd in process", Tetra3rs: _PEER, UntunedTetra3rs: _UNTUNED}

Way = Callable[[Case], float]  # handles one frame, and returns the milliseconds it took


def round_trip(run: Run) -> Findings:
    """Each frame is a new sky position and rotation, so the learned orientation never helps."""
    results: list[Result] = []
    failures: list[str] = []
    with link(FRAME) as tcp, link(FRAME, "ipc") as ipc, _bare_transport() as bare:
        ways: dict[str, Way] = {
            _TCP: partial(_through, tcp, results),
            "Send to receipt, IPC": partial(_through, ipc, results),
            "ZeroMQ over TCP alone, the pixels unread": bare,
        }
        for each in installed(*_IN_PROCESS):
            ways[_IN_PROCESS[type(each)]] = partial(_in_process, each, failures)
        times = _shuffled(ways, run)
    times["The daemon's own `latency_ms`"] = [result.latency_ms for result in results]
    failures += [f"{each.frame_id}: {each.reason}" for each in results if not each.solved]
    median, p99 = np.percentile(times[_TCP], [50, 99]).tolist()
    over = {name: median / np.median(own) for name, own in times.items()}
    return Findings(
        tables={"round trip": [{FRAME.title: name, **spread(own)} for name, own in times.items()]},
        targets=[
            Target(f"Round trip over {_PEER}", over.get(_PEER), "<", 1, "×"),
            Target(f"Round trip over {_UNTUNED}", over.get(_UNTUNED), "<", 1, "×"),
            Target("Round trip: p99 over the median", p99 / median, "≤", 3, "×"),
        ],
        failures=failures,
    )


def _shuffled(ways: dict[str, Way], run: Run) -> dict[str, list[float]]:
    """Whatever goes first finds the caches coldest, so every frame has an order of its own."""
    times: dict[str, list[float]] = {name: [] for name in ways}
    seeds = run.seeds(FRAME.frames)
    for seed in progress(seeds, len(seeds), "round trips"):
        case = FRAME.case(seed)
        for name in generator("order", seed).permutation(list(ways)):
            times[name].append(ways[name](replace(case, data=case.data.copy())))
    return times


def _through(daemon: Link, results: list[Result], case: Case) -> float:
    result, elapsed_ms = timed(partial(daemon.ask, case.data, case))
    results.append(result)
    return elapsed_ms


def _in_process(contender: Contender, failures: list[str], case: Case) -> float:
    attempt = contender.solve(case)
    assert attempt, f"{contender.name} cannot be set up for {case.name}"
    if attempt.locate is None:
        failures.append(f"{case.name}: refused by {_IN_PROCESS[type(contender)]}")
    return attempt.elapsed_ms


@contextmanager
def _bare_transport() -> Iterator[Way]:
    """The same sender, and a process that only acknowledges: what no daemon can beat."""
    frames, answers = (f"tcp://127.0.0.1:{port}" for port in free_ports(2))
    process = SPAWN.Process(target=_acknowledge, args=(frames, answers), daemon=True)
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as socket,
        FrameSender("main", frames, timeout_s=PATIENCE_S) as sender,
    ):
        socket.rcvtimeo = 1000 * PATIENCE_S
        socket.connect(answers)
        process.start()
        try:
            socket.recv()
            yield lambda case: timed(lambda: (sender.send_image(case.data), socket.recv()))[1]
        finally:
            process.kill()
            process.join()


def _acknowledge(frames: str, answers: str) -> None:
    reuse_frame_memory()
    context = zmq.Context()
    inward, outward = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    inward.bind(frames)
    outward.bind(answers)
    while True:
        outward.send(b"ready")
        inward.recv_multipart(copy=False)
