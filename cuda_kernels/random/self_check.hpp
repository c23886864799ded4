// The building blocks on their own, so that a back end can be checked against known answers.
#pragma once

#include "../core/replication.hpp"
#include "law.hpp"

namespace gpusim {

struct VariatesParameters {
  Array<Law> laws;
  Array<double> exp_arguments;
  Array<double> log_arguments;
};

GPUSIM_INLINE void variates(const VariatesParameters& parameters, Replication& replication) {
  Generator random = replication.stream(0);
  replication.put(random.uniform());
  replication.put(normal(random));
  for (const Law& law : parameters.laws) replication.put(draw(law, random));
  for (const double x : parameters.exp_arguments) replication.put(exp(x));
  for (const double x : parameters.log_arguments) replication.put(log(x));
}

}  // namespace gpusim

GPUSIM_KERNEL(variates)
