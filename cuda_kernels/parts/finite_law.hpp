// A draw from a law that Python has tabulated: one row of outputs for each state.
#pragma once

#include "../core/replication.hpp"
#include "../random/law.hpp"

namespace gpusim {

struct FiniteLawParameters {
  Array<Cell> states;
  Array<double> rows;
  i64 width;
};

GPUSIM_INLINE void finite_law(const FiniteLawParameters& law, Replication& replication) {
  const i64 state = static_cast<i64>(pick(law.states, replication.stream(0).uniform()));
  for (i64 i = 0; i < law.width; ++i) replication.put(law.rows[state * law.width + i]);
}

}  // namespace gpusim

GPUSIM_KERNEL(finite_law)
