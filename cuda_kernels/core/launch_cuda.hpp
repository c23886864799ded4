// The CUDA launcher: one thread for each replication.
#pragma once

#include "replication.hpp"

namespace gpusim {

template <class Parameters>
GPUSIM_INLINE const Parameters& parameters_of(const Launch& launch,
                                              void (*)(const Parameters&, Replication&)) {
  return *static_cast<const Parameters*>(launch.parameters);
}

template <class Parameters>
GPUSIM_INLINE const Parameters& parameters_of(const Launch& launch,
                                              void (*)(const Parameters&, Replication*)) {
  return *static_cast<const Parameters*>(launch.parameters);
}

}  // namespace gpusim

#define GPUSIM_THREAD(name, argument)                                                        \
  extern "C" __global__ void gpusim_##name(const gpusim::Launch launch) {                    \
    const gpusim::i64 row = static_cast<gpusim::i64>(blockIdx.x) * blockDim.x + threadIdx.x; \
    if (row >= launch.count) return;                                                         \
    gpusim::Replication replication(launch, row, row);                                       \
    gpusim::name(gpusim::parameters_of(launch, gpusim::name), argument);                     \
    replication.finish();                                                                    \
  }

#define GPUSIM_KERNEL(name) GPUSIM_THREAD(name, replication)
#define GPUSIM_WIDE_KERNEL(name) GPUSIM_KERNEL(name)
#define GPUSIM_LANE_KERNEL(name) GPUSIM_THREAD(name, &replication)
