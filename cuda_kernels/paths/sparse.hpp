// A row of a sparse matrix, such as the factor of a covariance.
#pragma once

#include "../core/array.hpp"

namespace gpusim {

struct SparseEntry {
  i64 column;
  double value;
};

GPUSIM_INLINE double dot(const Array<SparseEntry>& row, const double* x) {
  double sum = 0;
  for (const SparseEntry& entry : row) sum += entry.value * x[entry.column];
  return sum;
}

}  // namespace gpusim
