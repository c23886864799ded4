// All the points (t, v) of a stationary marked renewal process with |t| <= v^power.
#pragma once

#include "../parts/customer_stream.hpp"

namespace gpusim {

struct MarkedRenewalParameters {
  Past past;
  Marks marks;
  Law size_biased_gaps;
  i64 sides;
};

// The two sides share the gap that covers 0. Given how it is split, they are independent.
GPUSIM_INLINE void marked_renewal(const MarkedRenewalParameters& process,
                                  Replication& replication) {
  Generator random = replication.stream(0);
  const double gap = draw(process.size_biased_gaps, random), first = gap * random.uniform();
  double count = 0;
  for (i64 side = 0; side < process.sides; ++side) {
    CustomerStream<Marks> points(process.past, process.marks, side ? gap - first : first,
                                 1 + 2 * side, replication, 4);
    points.exhaust([&](auto point) {
      if (point.age > raised(point.mark, process.marks.power)) return;
      count += 1;
      replication.record(side ? -point.age : point.age);
      replication.record(point.mark);
    });
  }
  replication.put(count);
}

}  // namespace gpusim

GPUSIM_KERNEL(marked_renewal)
