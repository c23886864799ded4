"""`dask scheduler --preload gpusim.farm.preload` resumes jobs and serves the page at once."""

from typing import Any

from gpusim.service.board import Board


def dask_setup(scheduler: Any) -> None:
    scheduler.add_plugin(Board())
