// A kernel keeps totals, and Python says which combinations of them are its columns.
#pragma once

#include "../core/array.hpp"
#include "../core/replication.hpp"

namespace gpusim {

struct Summand {
  i64 first;  // It is the sum of the totals from `first` up to `stop`, times the factor.
  i64 stop;
  double factor;
};

struct Combination {
  double constant;
  Array<Summand> summands;
};

GPUSIM_INLINE double* zeroed_totals(i64 count, Replication& replication) {
  double* const totals = replication.allocate<double>(count);
  for (i64 i = 0; i < count && replication.ok(); ++i) totals[i] = 0;
  return totals;
}

// Each column is its constant, plus its summands over the length.
GPUSIM_INLINE void put_combinations(const Array<Combination>& columns, const double* totals,
                                    i64 length, Replication& replication) {
  for (const Combination& column : columns) {
    double sum = 0;
    for (const Summand& summand : column.summands) {
      double part = 0;
      for (i64 i = summand.first; i < summand.stop; ++i) part += totals[i];
      sum += summand.factor * part;
    }
    replication.put(column.constant + sum / static_cast<double>(length));
  }
}

// A histogram among the totals. Bin `first` + k takes the values above k of the limits, for k > 0.
struct Bins {
  i64 first;
  Array<double> limits;  // Ascending.
};

// There must be a limit.
GPUSIM_INLINE i64 bin_of(const Bins& bins, double value) {
  const double* at = bins.limits.begin();
  for (i64 size = bins.limits.size(); size > 1; size -= size / 2)
    at += at[size / 2 - 1] < value ? size / 2 : 0;
  return bins.first + (at - bins.limits.begin()) + (*at < value);
}

GPUSIM_INLINE void add_to_bin(const Bins& bins, double value, double weight, double* totals) {
  if (bins.limits.size()) totals[bin_of(bins, value)] += weight;
}

}  // namespace gpusim
