"""`dask scheduler --preload gpusim.farm.preload` resumes jobs and serves the page at once."""

from typing import Any

from gpusim.service.board import Board
from gpusim.service.client import page_address

__all__ = ["dask_setup", "page_address"]


def dask_setup(scheduler: Any) -> None:
    scheduler.add_plugin(Board())
