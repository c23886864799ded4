"""What every model in the registry must do, with the same bits each way."""

import json
import pickle
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

import gpusim as gs
from gpusim import backends
from gpusim.backends import cuda, sources
from gpusim.backends.cpu import CpuBackend, supported_instruction_sets
from gpusim.estimators import selfcheck
from gpusim.models import model_from_data
from tests.registry import CASES, bits, cramped, every_case, every_model, kernels
from tests.rescaling import rescaled

pytestmark = pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")

INDICES = range(5, 72)


def estimates(case, **settings):
    result = gs.estimate(case.model, list(case.truths), replications=101, seed=3, **settings)
    return result.to_dict()["estimates"]


def draws(case, **settings):
    if not case.model._has_draws:
        pytest.skip("it has no exact draws")
    sample = gs.sample(case.model, 101, seed=3, **settings)
    return {name: [np.asarray(row).tobytes() for row in rows] for name, rows in sample.items()}


@every_model
def test_known_answers(case):
    for verdict in selfcheck.check_case(case, backends.select("cpu")):
        assert verdict.passed, verdict


@every_case
def test_survives_as_data_and_as_a_pickle(case):
    data = json.loads(json.dumps(case.model._to_data()))
    for copy in (model_from_data(data), pickle.loads(pickle.dumps(case.model))):
        assert copy == case.model
        assert hash(copy) == hash(case.model)
        if case.model._has_draws:
            assert copy._sampler() == case.model._sampler()
        else:
            assert kernels(replace(case, model=copy)) == kernels(case)


def as_toml(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{json.dumps(k)} = {as_toml(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value)


@every_model
def test_a_job_file_gives_the_same_bits_as_json(case, command, tmp_path):
    run = {"quantities": list(case.truths), "replications": 101, "seed": 3}
    job = tmp_path / "job.toml"
    job.write_text(f"model = {as_toml(case.model._to_data())}\nrun = {as_toml(run)}\n")
    printed = json.loads(command("run", job, "--json").stdout)
    assert printed["estimates"] == estimates(case)
    assert printed["citations"]


@every_model
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_answers_scale_with_the_unit_of_time(case, unit):
    model, truths = rescaled(case, unit)
    result = gs.estimate(model, list(truths), replications=200, seed=3, workers=1)
    for name, estimate in result.items():
        miss = np.abs(estimate.mean - truths[name]) - (estimate.bias_bound or 0)
        assert np.all(miss <= 4.5 * estimate.standard_error), f"{name}: {estimate}"


@every_case
def test_every_output_is_described(case):
    sampler = case.model._sampler() if case.model._has_draws else case.model._outline()
    assert set(case.model._outputs()) == {*sampler.columns, *sampler.record_fields}


@every_model
@pytest.mark.parametrize("run", [estimates, draws])
def test_batches_and_threads_change_no_bit(case, run):
    assert run(case, workers=1) == run(case, workers=3, batch_size=7)


@every_model
@pytest.mark.parametrize("run", [estimates, draws])
def test_dask_processes_change_no_bit(case, run, client):
    assert run(case) == run(case, client=client)


@every_model
def test_a_checkpoint_changes_no_bit(case, tmp_path, interrupt):
    with interrupt(after=20):
        estimates(case, checkpoint=tmp_path / "run", batch_size=7)
    expected = estimates(case)
    assert estimates(case, checkpoint=tmp_path / "run") == expected
    assert estimates(case, checkpoint=tmp_path / "run") == expected  # Now from the stored result.

    if case.model._has_draws:
        gs.sample(case.model, 20, seed=3, checkpoint=tmp_path / "draws")
        assert draws(case, checkpoint=tmp_path / "draws") == draws(case)
    else:
        with pytest.raises(gs.ModelError, match="estimate"):
            gs.sample(case.model, 20, seed=3, checkpoint=tmp_path / "draws")


@every_model
def test_instruction_sets_and_a_tiny_first_scratch_change_no_bit(case):
    for kernel in kernels(case):
        expected = bits(CpuBackend("baseline").run(kernel, 3, INDICES))
        for name in supported_instruction_sets():
            assert bits(CpuBackend(name).run(kernel, 3, INDICES)) == expected
            assert bits(CpuBackend(name).run(cramped(kernel), 3, INDICES)) == expected


def run_on_gpu(kernel, specialised=False):
    """As it is, and then cramped and in launches so brief that what can pause does."""
    gpu = cuda.CudaBackend()
    gpu.compile(kernel, specialised)
    plain = bits(gpu.run(kernel, 3, INDICES))
    with patch.object(cuda, "SOFT_CYCLES", 10**5):
        return plain, bits(gpu.run(cramped(kernel), 3, INDICES))


def assert_same_on_gpu(kernel, gpu, specialised=False):
    if not kernel.in_python:
        expected = bits(backends.select("cpu").run(kernel, 3, INDICES))
        assert gpu(run_on_gpu, kernel, specialised) == (expected, expected)


@pytest.mark.builds
@every_case
def test_the_gpu_gives_the_bits_of_the_cpu(case, gpu):
    for kernel in kernels(case):
        assert_same_on_gpu(kernel, gpu)
        if kernel.start and not kernel.record_fields:
            assert_same_on_gpu(replace(kernel, branches=2), gpu)


@cache
def every_kernel():
    return [kernel for case in CASES for kernel in kernels(case) if not kernel.in_python]


@pytest.mark.builds
@pytest.mark.parametrize("name", sorted(sources.kernels().keys() - {"variates"}))
def test_so_does_each_kernel_when_specialised(name, gpu):
    kernel = next(phase for each in every_kernel() for phase in each.phases if phase.name == name)
    assert_same_on_gpu(kernel, gpu, specialised=True)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_so_does_each_case_when_specialised(case, gpu):
    for kernel in kernels(case):
        assert_same_on_gpu(kernel, gpu, specialised=True)
