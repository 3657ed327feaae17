"""Dask schedulers, workers and runs of a study, each a real process on 127.0.0.1.

They are forked from one server that has done the imports, so each costs little to start.
"""

import asyncio
import gc
import logging
import os
import signal
import sys
import tempfile
from pathlib import Path

import dask
import distributed

from studies import Study, run, runtime
from studies.cli import main
from studies.simulation.report.terminal import terminal_text
from studies.simulation.run import cluster, remote

# The plain web servers cannot be turned off, so they too are kept on the loopback address.
LOCAL = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


STOCK = {"stock": {"species": "blue-shark", "years": 5}, "sampling": {"known_parameters": True}}


def _warm_up():
    """Load the kernels and the libraries that a run needs, once for all the processes."""
    study = Study(**STOCK, estimators=["jensen_1996_k"], replicates=5)
    with tempfile.TemporaryDirectory() as folder:
        terminal_text(run(study, jobs=1, out=folder, report=False))
    gc.freeze()


def _uninstall_opmodel():
    for package in ("opmodel", "estimators", "studies"):
        for name in [name for name in sys.modules if name.split(".")[0] == package]:
            del sys.modules[name]
        sys.modules[package] = None


def _serve(make, home):
    """Run a server in a folder with none of the study, and write down its address."""

    async def serve():
        async with make() as server:
            file = home / f"{os.getpid()}.starting"
            file.write_text(server.address, encoding="utf-8")
            file.rename(file.with_suffix(".address"))
            await server.finished()

    os.chdir(home)
    logging.disable()
    # Only a dashboard shows the stacks that this would sample.
    dask.config.set({"distributed.worker.profile.enabled": False})
    asyncio.run(serve())


def scheduler(home):
    """A scheduler on a machine without opmodel, which it does not need."""
    _uninstall_opmodel()
    _serve(lambda: distributed.Scheduler(port=0, **LOCAL), home)


def worker(home, address, threads=1, opmodel=True, versions=None, processor=None, hidden=None):
    """A worker, which may lack opmodel or a ``hidden`` module, or stand for another machine."""
    runtime.versions().update(versions or {})
    if processor:
        remote.processor = lambda: processor
    if hidden:
        sys.modules[hidden] = None
    if not opmodel:
        _uninstall_opmodel()
    _serve(lambda: distributed.Worker(address, nthreads=threads, **LOCAL), home)


def command(arguments, log: Path, settings):
    """The command line, with its output in a file and with some of the cluster's limits changed."""
    output = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(output, 2)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.environ["COLUMNS"] = "1000"
    # A test runner in the background has Ctrl-C ignored, which its children would inherit.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, value in ({"ROLL_CALL_SECONDS": 0.1} | settings).items():
        assert hasattr(cluster, name)
        setattr(cluster, name, value)
    main(arguments)


if "pytest" not in sys.modules:  # This is the server that the others are forked from.
    _warm_up()
