// A heavy-tailed iid sequence with a sure bound on the future of its partial sums.
//
// Values above a cut are rare. They are placed as Poisson marks on the index axis: term k is the
// first mark in (k - 1, k] if there is one, and otherwise a draw from the body of the law, which
// is bounded and so can be tilted. H(u) = (the marks up to u) - drain * u is the input process of
// an M/G/1 queue, whose ladder structure is known for any law of the marks.
#pragma once

#include "tilted_walk.hpp"

namespace gpusim {

struct Jumps {
  Law law;
  Law size_biased;
  double cut;
  double rate;  // Of marks: -log P(X <= cut).
  double drain;
  double load;  // rate * E(X | X > cut) / drain, the chance of one more record of H.
};

class JumpProcess {
 public:
  // Builds H through its last record. A record is a size-biased jump from a uniform part of its
  // size below the previous one (the Pollaczek-Khinchine decomposition).
  GPUSIM_INLINE JumpProcess(const Jumps& jumps, i64 chunk, Generator random,
                            Replication& replication, i64 parts)
      : jumps_(jumps),
        depth_(jumps.drain * static_cast<double>(chunk)),
        random_(random),
        replication_(replication),
        marks_(replication, parts) {
    while (random_.uniform() < jumps.load && replication.ok()) {
      const double size = above_cut(jumps.size_biased);
      descend(size * random_.uniform());
      marks_.push({built_, size});
    }
  }

  GPUSIM_INLINE bool has_next() const { return built_ >= index_ + 1; }

  GPUSIM_INLINE void build_ahead() {
    while (!has_next() && replication_.ok()) descend(depth_);
  }

  // The first mark of the next index, or `otherwise`.
  GPUSIM_INLINE double next(double otherwise) {
    build_ahead();
    index_ += 1;
    if (GPUSIM_LIKELY(!mark_is_due())) return otherwise;
    const double size = marks_[read_].size;
    while (mark_is_due()) ++read_;
    return size;
  }

  // Beyond the part that is built, H stays below its value at the end of that part.
  GPUSIM_INLINE double greatest_rise() const {
    double total = 0, rise = 0;
    for (i64 i = read_; i < marks_.size(); ++i) {
      total += marks_[i].size;
      rise = max(rise, total - jumps_.drain * (marks_[i].position - index_));
    }
    return rise;
  }

 private:
  struct Mark {
    double position;
    double size;
  };

  GPUSIM_INLINE bool mark_is_due() const {
    return read_ < marks_.size() && marks_[read_].position <= index_;
  }

  // Rejection costs 1 / P(X > cut) draws, but marks are that rare: one draw for each index.
  GPUSIM_INLINE double above_cut(const Law& law) {
    double x;
    do x = draw(law, random_);
    while (x <= jumps_.cut && replication_.step());
    return x;
  }

  // Appends a path that ends `depth` lower and never rises above its start: a fresh path run until
  // it first falls that far, reversed in time.
  GPUSIM_OUTLINE void descend(double depth) {
    const i64 first = marks_.size();
    Generator random = random_;
    double length = 0, gap = exponential(random) / jumps_.rate;
    // As in `above_cut`, but in one loop, so that no thread waits for another's rejections.
    for (replication_.step(); rejoined(replication_.ok() && gap * jumps_.drain < depth);) {
      double size;
      if (!draw_soon(jumps_.law, random, size)) continue;
      if (!replication_.step() || size <= jumps_.cut) continue;
      length += gap;
      depth += size - gap * jumps_.drain;
      marks_.push({length, size});
      gap = exponential(random) / jumps_.rate;
    }
    random_ = random;
    built_ += length + depth / jumps_.drain;
    for (i64 i = first, j = marks_.size() - 1; i <= j; ++i, --j) {
      const Mark early = marks_[i], late = marks_[j];
      marks_[i] = {built_ - late.position, late.size};
      marks_[j] = {built_ - early.position, early.size};
    }
  }

  const Jumps& jumps_;
  double depth_;
  Generator random_;
  Replication& replication_;
  Stack<Mark> marks_;
  i64 read_ = 0;
  double index_ = 0, built_ = 0;
};

// The steps of `body` are (a draw below the cut) + drain - a, so the two parts together bound the
// walk with steps X - a.
struct Split {
  Walk body;
  Jumps jumps;
};

class SplitWalk {
 public:
  // Uses the streams `stream` and `stream` + 1, and about one part in `parts` of the free scratch.
  GPUSIM_INLINE SplitWalk(const Split& split, i64 chunk, u64 stream, Replication& replication,
                          i64 parts)
      : body_(split.body, chunk, replication.stream(stream), replication, parts),
        jumps_(split.jumps, chunk, replication.stream(stream + 1), replication, 4 * parts) {}

  // For building one in scratch. NVRTC has no <new>.
  GPUSIM_INLINE static void* operator new(decltype(sizeof(0)), void* place) { return place; }

  // `next` does what these do when it must. A caller may do so sooner.
  GPUSIM_INLINE bool has_next() const { return body_.has_next() && jumps_.has_next(); }
  GPUSIM_INLINE CertifiedWalk& body() { return body_; }
  GPUSIM_INLINE void build_ahead() { jumps_.build_ahead(); }

  GPUSIM_INLINE double next() { return jumps_.next(body_.next()); }
  GPUSIM_INLINE double greatest_rise() const {
    return body_.greatest_rise() + jumps_.greatest_rise();
  }

 private:
  CertifiedWalk body_;
  JumpProcess jumps_;
};

}  // namespace gpusim
