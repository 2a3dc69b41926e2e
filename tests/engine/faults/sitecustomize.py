"""On the PYTHONPATH of a service under test: makes its workers stall, fail or die on cue."""

import os
import signal
import sys
import time
from pathlib import Path


def install(cues):
    from gfmartini.errors import InputError
    from gfmartini.recon import pipeline

    real_solve, real_assemble, real_warm_up = pipeline.solve, pipeline.assemble, pipeline.warm_up

    def solve(context, problem):
        match context.options.t1_ms:
            case 601:
                os.kill(os.getpid(), signal.SIGKILL)
            case 602:
                raise ZeroDivisionError
            case 603:
                raise InputError("This column is cursed.")
            case 604:
                time.sleep(100)
            case 605:
                os.kill(os.getppid(), signal.SIGKILL)  # its pool goes with it
                time.sleep(100)
            case 606:
                raise MemoryError
        if (cues / "hold").exists() and (cues / "assembled").exists() and problem.column > 16:
            (cues / f"held-{os.getpid()}").touch()
            while (cues / "hold").exists():
                time.sleep(0.01)
        return real_solve(context, problem)

    def assemble(context, results):
        (cues / "assembled").touch()
        return real_assemble(context, results)

    def warm_up():
        real_warm_up()
        pipeline.solve, pipeline.assemble = solve, assemble

    pipeline.warm_up = warm_up
    signal.signal(signal.SIGUSR2, lambda *_: 1 / 0)  # an error in Celery's own loop


if {"workers", "workers.app"} & set(sys.orig_argv):
    install(Path(os.environ["FAULT_CUES"]))
