// The customers of a marked renewal process, newest first, with a sure bound on when all the older
// ones left. After Blanchet and Dong, "Perfect sampling for infinite server and loss systems".
// Times here are ages: they grow into the past.
//
// A customer stays at most the `reach` of its mark. Two things are known about the older past:
//
// - A ceiling on the walk of the gaps: k customers on, the age has grown by k * drift - rise.
// - The record breakers, whose reach exceeds both a cut and k * slope.
//
// Marks beyond the cut are long. They lie on the index axis as a Poisson process: customer k takes
// the first in [k, k + 1), or else a short mark. Moving each from its position u back to
// u - reach / slope, where it begins to be a record breaker, gives another Poisson process of the
// same rate. So they are revealed in that order, and no tail probability is ever summed.
#pragma once

#include "heap.hpp"
#include "tilted_walk.hpp"

namespace gpusim {

// A mark x whose reach is (x + offset)^power. `biased` is its law weighted by the reach.
struct Marks {
  Law law;
  Law biased;
  double cut;
  double offset;
  double power;
};

GPUSIM_INLINE double raised(double x, double power) {
  return power == 1 || x < 0x1p-1022 ? x : exp(power * log(x));
}

GPUSIM_INLINE double draw(const Marks& marks, Generator& random) { return draw(marks.law, random); }
GPUSIM_INLINE double draw_biased(const Marks& marks, Generator& random) {
  return draw(marks.biased, random);
}
GPUSIM_INLINE bool is_long(const Marks& marks, double x) { return x > marks.cut; }
GPUSIM_INLINE double reach(const Marks& marks, double x) {
  return raised(x + marks.offset, marks.power);
}

// Long marks are found by thinning candidates that are drawn from the whole law.
struct Past {
  Walk gaps;  // With steps drift - gap.
  i64 chunk;
  double slope;  // At most the drift.
  double short_reach;
  double candidates;  // For each index: -log(1 - p) / p, where p is the chance of a long mark.
  double first_candidates;  // The mean number of those that are record breakers from the start.
};

// `MarkLaw` is any struct with the four functions that `Marks` has.
template <class MarkLaw, class Mark = double>
class CustomerStream {
 public:
  struct Customer {
    double age;
    Mark mark;
  };

  // Uses the streams `stream` and `stream` + 1, and two parts in `parts` of the free scratch.
  GPUSIM_INLINE CustomerStream(const Past& past, const MarkLaw& marks, double first_age, u64 stream,
                               Replication& replication, i64 parts)
      : past_(past),
        marks_(marks),
        replication_(replication),
        gaps_(past.gaps, past.chunk, replication.stream(stream), replication, parts),
        random_(replication.stream(stream + 1)),
        pending_(replication, parts),
        age_(first_age) {
    double count = exponential(random_);
    for (; count < past.first_candidates && replication.step(); count += exponential(random_)) {
      const Mark mark = draw_biased(marks, random_);
      if (is_long(marks, mark)) pending_.push({lead(mark) * random_.uniform(), mark});
    }
    revealed_ = past.candidates > 0 ? exponential(random_) / past.candidates : kInfinity;
    reveal();
  }

  // For a stream that lives in scratch. NVRTC has no <new>.
  GPUSIM_INLINE static void* operator new(decltype(sizeof(0)), void* place) { return place; }

  // Of the next customer.
  GPUSIM_INLINE double age() const { return age_; }

  GPUSIM_INLINE Customer next() {
    index_ += 1;
    Customer customer = {age_, pending_.earliest() < index_ ? pending_.pop().mark : short_mark()};
    while (pending_.earliest() < index_) pending_.pop();
    age_ += gaps_.next();
    if (revealed_ < index_ + 1) reveal();
    replication_.step(kSteps);
    return customer;
  }

  // The age by which all who are not yet drawn had left, but for the record breakers. For each of
  // those it calls `lingers` with an age by which that one had.
  template <class Lingers>
  GPUSIM_INLINE double horizon(Lingers lingers) const {
    const double drift = past_.gaps.offset, rise = gaps_.greatest_rise();
    for (const Pending& each : pending_.items()) {
      const double older = max((each.time - 1 - index_) * drift - rise, 0.0);
      lingers(age_ + older - reach(marks_, each.mark));
    }
    return age_ - max(past_.short_reach, rise * past_.slope / drift);
  }

  // Calls `use` with customers until nobody older can reach age 0.
  template <class Use>
  GPUSIM_INLINE void exhaust(Use use) {
    while (replication_.ok()) {
      double last = kInfinity;
      const double rest = horizon([&](double age) { last = min(last, age); });
      if (min(last, rest) > 0) return;
      for (const double end = 1.1 * index_ + 4; index_ < end && replication_.ok();) use(next());
    }
  }

 private:
  static constexpr i64 kSteps = 3;  // A customer takes about that many draws.

  struct Pending {
    double time;  // Its position on the index axis.
    Mark mark;
  };

  GPUSIM_INLINE double lead(Mark mark) const { return reach(marks_, mark) / past_.slope; }

  GPUSIM_INLINE Mark short_mark() {
    for (;;) {
      const Mark mark = draw(marks_, random_);
      if (!is_long(marks_, mark)) return mark;
    }
  }

  GPUSIM_OUTLINE void reveal() {
    const double end = index_ + static_cast<double>(past_.chunk);
    for (; revealed_ < end; revealed_ += exponential(random_) / past_.candidates) {
      const Mark mark = draw(marks_, random_);
      if (is_long(marks_, mark)) pending_.push({revealed_ + lead(mark), mark});
    }
  }

  const Past& past_;
  const MarkLaw& marks_;
  Replication& replication_;
  CertifiedWalk gaps_;
  Generator random_;
  Heap<Pending> pending_;
  double age_, index_ = 0, revealed_ = 0;
};

}  // namespace gpusim
