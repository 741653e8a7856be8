"""The one executor: this process, local processes, or an existing Dask cluster."""

from pyfreq.parallel.executor import Executor
from pyfreq.parallel.workers import WorkerLost, Workers

__all__ = ["Executor", "WorkerLost", "Workers"]
