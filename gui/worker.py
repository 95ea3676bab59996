"""The process of a lane: orders come in and answers go out, as one line of JSON each."""

import json
import math
import os
import re
import sys
import threading
import time
import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from queue import SimpleQueue
from typing import Any

import numpy as np

import lepisme
from gui.jobs import JOBS, Order, warm_up

_NEWS = 0.1  # seconds between two reports of progress


def plain(value: Any) -> Any:
    """Only what JSON has."""
    if isinstance(value, np.ndarray):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return plain(vars(value)) if is_dataclass(value) else value


def _described(error: Exception, model: str) -> dict[str, Any]:
    if isinstance(error, lepisme.InputError):
        described: dict[str, Any] = {"message": str(error), **vars(error)}
        if found := re.fullmatch(rf"{re.escape(model)}, line (\d+)(?:, column (\d+))?", error.place):
            described |= {"line": int(found[1]), "column": int(found[2] or 0)}
        return described
    if isinstance(error, lepisme.LepismeError):
        return {"message": str(error)}
    traceback.print_exception(error)
    return {"message": f"lepisme failed: {error!r}. The terminal has the details."}


def serve(lane: str) -> None:
    """Do the jobs of a lane until the server is gone."""
    pipe = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)  # stray prints must not reach the pipe
    orders: SimpleQueue[bytes] = SimpleQueue()
    told = 0.0

    def listen() -> None:
        for line in os.fdopen(os.dup(0), "rb"):
            orders.put(line)
        os._exit(0)

    def send(kind: str, content: object) -> None:
        with suppress(BrokenPipeError):
            print(json.dumps({kind: content}), file=pipe, flush=True)

    def progress(activity: str, share: float) -> None:
        nonlocal told
        if time.monotonic() > told + _NEWS:
            told = time.monotonic()
            send("progress", plain({"activity": activity, "share": float(share)}))

    warm_up(lane)  # first, since on Windows a read that waits would block the loading of libraries
    threading.Thread(target=listen, daemon=True).start()
    send("ready", True)
    while True:
        order = Order(json.loads(orders.get()), progress)
        try:
            send("result", plain(JOBS[order.asked["job"]](order)))
        except Exception as error:
            send("error", _described(error, order.file))


if __name__ == "__main__":
    serve(sys.argv[1])
