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

#include "../core/heap.hpp"
#include "../walks/tilted_walk.hpp"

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
    reveal();
  }

  // For a stream that lives in scratch. NVRTC has no <new>.
  GPUSIM_INLINE static void* operator new(decltype(sizeof(0)), void* place) { return place; }

  // Of the next customer.
  GPUSIM_INLINE double age() const { return age_; }

  GPUSIM_INLINE Customer next() {
    index_ += 1;
    Customer customer = {age_, is_due() ? take_due().mark : short_mark()};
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

  // Calls `use` with every customer who may reach age 0, and with some others. This ends the
  // stream.
  template <class Use>
  GPUSIM_INLINE void exhaust(Use use) {
    while (replication_.ok() && horizon([](double) {}) <= 0) {
      for (const double end = next_look(); index_ < end && replication_.ok();) use(next());
    }
    // Only the record breakers are left, so the others need no marks.
    while (replication_.ok() && any_lingers()) {
      for (const double end = next_look(); index_ < end && replication_.step();) {
        index_ += 1;
        if (is_due()) {
          const Pending due = take_due();
          if (reach(marks_, due.mark) >= age_ && comes_first(due)) use(Customer{age_, due.mark});
        }
        age_ += gaps_.next();
      }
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

  // The bounds are costly, so they are consulted at growing intervals.
  GPUSIM_INLINE double next_look() const { return 1.1 * index_ + 4; }

  GPUSIM_INLINE bool any_lingers() const {
    bool any = false;
    horizon([&](double age) { any |= age <= 0; });
    return any;
  }

  GPUSIM_INLINE bool is_due() const { return pending_.earliest() < index_; }

  GPUSIM_INLINE Pending take_due() {
    const Pending first = pending_.pop();
    while (is_due()) pending_.pop();
    return first;
  }

  // Calls `use` with each long mark of a fresh Poisson process on an interval, and its place.
  template <class Use>
  GPUSIM_INLINE void scatter(double begin, double end, Use use) {
    if (past_.candidates == 0) return;
    const double spacing = 1 / past_.candidates;
    for (double at = begin; (at += spacing * exponential(random_)) < end;) {
      const Mark mark = draw(marks_, random_);
      if (is_long(marks_, mark)) use(at, mark);
    }
  }

  GPUSIM_OUTLINE void reveal() {
    const double end = index_ + static_cast<double>(past_.chunk);
    scatter(revealed_, end, [&](double at, Mark mark) { pending_.push({at + lead(mark), mark}); });
    revealed_ = end;
  }

  // Whether no mark that was never revealed lies ahead of this one in its customer's interval.
  GPUSIM_INLINE bool comes_first(const Pending& due) {
    bool first = true;
    scatter(index_ - 1, due.time,
            [&](double at, Mark mark) { first &= at - lead(mark) < revealed_; });
    return first;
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
