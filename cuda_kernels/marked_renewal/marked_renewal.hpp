// All the points (t, v) of a stationary marked renewal process with |t| <= |v|^power.
#pragma once

#include "../parts/customer_stream.hpp"

namespace gpusim {

// The laws of the sizes on each side of 0, and the chance of the negative side: plain, and weighted
// by the reach.
struct SignedMarks {
  Marks positive;
  Marks negative;
  double share;
  double biased_share;
};

GPUSIM_INLINE bool happens(double chance, Generator& random) {
  return chance > 0 && random.uniform() < chance;
}

// 0 - x keeps a mark of 0 from showing a sign.
GPUSIM_INLINE double draw(const SignedMarks& marks, Generator& random) {
  const bool negative = happens(marks.share, random);
  const double size = draw(negative ? marks.negative : marks.positive, random);
  return negative ? 0 - size : size;
}
GPUSIM_INLINE double draw_biased(const SignedMarks& marks, Generator& random) {
  const bool negative = happens(marks.biased_share, random);
  const double size = draw_biased(negative ? marks.negative : marks.positive, random);
  return negative ? 0 - size : size;
}
GPUSIM_INLINE bool is_long(const SignedMarks& marks, double x) {
  return x < 0 ? is_long(marks.negative, -x) : is_long(marks.positive, x);
}
GPUSIM_INLINE double reach(const SignedMarks& marks, double x) {
  return x < 0 ? reach(marks.negative, -x) : reach(marks.positive, x);
}

struct MarkedRenewalParameters {
  Past past;
  SignedMarks marks;
  Law size_biased_gaps;
  i64 sides;
};

// The two sides share the gap that covers 0. Given how it is split, they are independent.
GPUSIM_INLINE void marked_renewal(const MarkedRenewalParameters& process,
                                  Replication& replication) {
  Generator random = replication.stream(0);
  const double gap = draw(process.size_biased_gaps, random), first = gap * random.uniform();
  double count = 0, furthest = 0;
  for (i64 side = 0; side < process.sides; ++side) {
    CustomerStream<SignedMarks> points(process.past, process.marks, side ? gap - first : first,
                                       1 + 2 * side, replication, 4);
    points.exhaust([&](auto point) {
      if (point.age > raised(max(point.mark, -point.mark), process.marks.positive.power)) return;
      count += 1, furthest = max(furthest, point.age);
      replication.record(side ? -point.age : point.age);
      replication.record(point.mark);
    });
  }
  replication.went_back(furthest);
  replication.put(count);
}

}  // namespace gpusim

GPUSIM_KERNEL(marked_renewal)
