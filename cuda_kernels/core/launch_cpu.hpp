// The CPU launcher: a C function for each kernel, which runs a batch on the calling thread.
#pragma once

#include "lanes.hpp"
#include "replication.hpp"

namespace gpusim {

template <class Parameters>
void run_each(const Launch& launch, void (*sampler)(const Parameters&, Replication&)) {
  for (i64 row = 0; row < launch.count && !*launch.stop; ++row) {
    Replication replication(launch, row, 0);
    sampler(*static_cast<const Parameters*>(launch.parameters), replication);
    replication.finish();
  }
}

// Spare lanes of the last group repeat its last row. A group succeeds or fails together.
template <class Parameters>
void run_lanes(const Launch& launch, void (*sampler)(const Parameters&, Replication*)) {
  for (i64 first = 0; first < launch.count && !*launch.stop; first += kLanes) {
    Replication lanes[kLanes];
    for (int i = 0; i < kLanes; ++i) lanes[i] = {launch, min(first + i, launch.count - 1), i};
    sampler(*static_cast<const Parameters*>(launch.parameters), lanes);
    Status status = kDone;
    for (const Replication& each : lanes) status = max(status, each.status());
    for (Replication& each : lanes) {
      if (status != kDone) each.fail(status);
      each.finish();
    }
  }
}

}  // namespace gpusim

#define GPUSIM_EXPORT extern "C" __attribute__((visibility("default")))

#define GPUSIM_KERNEL(name)                                        \
  GPUSIM_EXPORT void gpusim_##name(const gpusim::Launch* launch) { \
    gpusim::run_each(*launch, gpusim::name);                       \
  }

// One that gains from wider registers, and so is built for each instruction set.
#define GPUSIM_WIDE_KERNEL(name) GPUSIM_KERNEL(name)

#define GPUSIM_LANE_KERNEL(name)                                   \
  GPUSIM_EXPORT void gpusim_##name(const gpusim::Launch* launch) { \
    gpusim::run_lanes(*launch, gpusim::name);                      \
  }
