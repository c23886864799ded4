"""When a GPU's rows are compared with the CPU's."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from gpusim import backends
from gpusim.backends.base import DEFAULT_WORK_LIMIT, StopFlag
from gpusim.backends.devices import DeviceError
from gpusim.backends.modules import Module
from gpusim.backends.standby import Standby
from tests.farm.common import QUEUE


def test_a_module_that_arrives_during_a_batch_is_not_trusted_for_that_batch():
    kernel, standby = QUEUE._sampler(), Standby()
    loaded = [Module(kernel.name)]

    def run(*arguments):
        batch, is_general = backends.select("cpu").run(*arguments), len(loaded) == 1
        loaded.append(Module.specialised(kernel))
        return batch if is_general else replace(batch, values=batch.values + 1)

    standby._gpu = SimpleNamespace(device="mock", run=run, module=lambda _: loaded[-1])
    arguments = kernel, 1, range(20), DEFAULT_WORK_LIMIT, StopFlag()
    standby.run(*arguments)
    with pytest.raises(DeviceError, match="does not give the CPU's bits"):
        standby.run(*arguments)
