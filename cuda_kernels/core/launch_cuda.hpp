// The CUDA launcher. A launch has only the threads that the device runs at once. Each takes every
// so-manyth row in the same scratch, until its time is up.
#pragma once

#include "replication.hpp"

namespace gpusim {

template <class Parameters, class Argument>
Parameters parameters_of(void (*)(const Parameters&, Argument));

template <class Parameters, class Run>
GPUSIM_INLINE void run_rows(const Launch& launch, Run run) {
  const i64 thread = device_thread(), due = device_clock() + launch.device.soft_cycles;
  bool has_time = true;
  GPUSIM_ROLLED
  for (i64 row = thread; row < launch.count; row += gridDim.x * blockDim.x) {
    i64& status = launch.reports[row].status;
    if (!launch.device.is_repeat) status = kWaiting;
    if (status < kPaused) continue;
    if (has_time) {
      Replication replication(launch, row, thread, due, status == kPaused);
      run(*static_cast<const Parameters*>(launch.parameters), replication);
      replication.finish();
      has_time = device_clock() < due;
    }
    if (status >= kPaused) *launch.device.unfinished = 1;
  }
}

}  // namespace gpusim

// The mean of each replication's branches, summed in their order. A thread makes one value.
extern "C" __global__ void gpusim_average(const double* values, double* means, gpusim::i64 count,
                                          gpusim::i64 branches, gpusim::i64 width) {
  const gpusim::i64 at = gpusim::device_thread();
  if (at >= count * width) return;
  const double* const first = values + at / width * branches * width + at % width;
  double sum = first[0];
  for (gpusim::i64 branch = 1; branch < branches; ++branch) sum += first[branch * width];
  means[at] = sum / static_cast<double>(branches);
}

#define GPUSIM_THREADS(name, argument)                                               \
  extern "C" __global__ void gpusim_##name(const gpusim::Launch launch) {            \
    using Parameters = decltype(gpusim::parameters_of(gpusim::name));                \
    gpusim::run_rows<Parameters>(                                                    \
        launch, [](const Parameters& parameters, gpusim::Replication& replication) { \
          gpusim::name(parameters, argument);                                        \
        });                                                                          \
  }

#define GPUSIM_KERNEL(name) GPUSIM_THREADS(name, replication)
#define GPUSIM_WIDE_KERNEL(name) GPUSIM_KERNEL(name)
#define GPUSIM_LANE_KERNEL(name) GPUSIM_THREADS(name, &replication)
