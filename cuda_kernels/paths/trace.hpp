// What is kept of a polygon as it streams past, and the two ways to draw from a family of polygons
// that converge to one path: certified, or as a term of a multilevel estimator.
//
// A process has `choose(draw)`, which fixes the path, and `follow(level, trace)`, which feeds the
// polygon of that level to the trace and returns how far the path can be from it.
#pragma once

#include "../core/array.hpp"
#include "brownian.hpp"
#include "program.hpp"

namespace gpusim {

struct Resolution {
  Array<double> start;
  double horizon;
  double floor;  // The path cannot go below this.
  double tolerance;
  i64 level;       // The first to try.
  i64 grid_level;  // The outputs have 2^grid_level cells.
  i64 keep_vertices;
  i64 base_level;      // Of the multilevel estimator.
  i64 terms;           // How many of its terms to average.
  Program functional;  // The user's, of the summaries.
};

enum Summary : i64 { kTerminal, kMaximum, kMinimum, kAverage, kSummaries };

class Trace {
 public:
  struct Cell {
    double end, low, high;
  };

  GPUSIM_INLINE Trace(const Resolution& resolution, i64 grid_level, Replication& replication)
      : resolution_(resolution),
        size_(resolution.start.size()),
        grid_level_(grid_level),
        replication_(replication),
        functional_(resolution.functional, replication),
        values_(replication.allocate<double>(width())),
        areas_(replication.allocate<double>(size_)),
        cells_(replication.allocate<Cell>((size_ << grid_level) + size_)) {}

  GPUSIM_INLINE void begin(i64 level) {
    mask_ = (i64{1} << (level - grid_level_)) - 1;
    open_ = cells_, time_ = 0;
    const double* const start = resolution_.start.begin();
    for (i64 i = 0; i < size_; ++i) open_[i] = {start[i], start[i], start[i]}, areas_[i] = 0;
    if (recording) record(0, start);
  }

  // The next vertex. Time runs from 0 to 1.
  template <bool kSingle = false>
  GPUSIM_INLINE void visit(double time, const double* x) {
    for (i64 i = 0; i < (kSingle ? 1 : size_); ++i) {
      Cell& cell = open_[i];
      areas_[i] += (time - time_) * (cell.end + x[i]);
      cell = {x[i], min(cell.low, x[i]), max(cell.high, x[i])};
    }
    time_ = time;
    if (recording) record(time, x);
  }

  // To be called after each interval of the level, with the number that have been passed.
  GPUSIM_INLINE void pass(i64 passed) {
    if (GPUSIM_LIKELY(passed & mask_)) return;
    for (i64 i = 0; i < size_; ++i) open_[size_ + i] = {open_[i].end, open_[i].end, open_[i].end};
    open_ += size_;
  }

  GPUSIM_INLINE i64 cells() const { return i64{1} << grid_level_; }
  GPUSIM_INLINE const Cell& cell(i64 k, i64 i) const { return cells_[k * size_ + i]; }

  GPUSIM_OUTLINE double summary(i64 which, i64 i) const {
    if (which == kAverage) return areas_[i] / 2;
    double value = open_[i].end;
    for (i64 k = 0; k < cells() && which != kTerminal; ++k) {
      value = which == kMaximum ? max(value, cell(k, i).high) : min(value, cell(k, i).low);
    }
    return value;
  }

  GPUSIM_INLINE i64 width() const {
    return kSummaries * size_ + resolution_.functional.results.size();
  }

  // Each summary of each coordinate, and then the user's functionals of them.
  GPUSIM_OUTLINE const double* values() const {
    const i64 count = kSummaries * size_;
    for (i64 at = 0; at < count; ++at) values_[at] = summary(at / size_, at % size_);
    if (width() > count) functional_.run(values_, count, 0, 0, nullptr, values_ + count);
    return values_;
  }

  // For a functional in Python: the polygon that was recorded last counts this much.
  GPUSIM_INLINE void record_weight(double weight) const {
    replication_.record(kInfinity);
    for (i64 i = 0; i < size_; ++i) replication_.record(weight);
  }

  GPUSIM_INLINE void put_path(double error) const {
    const double* const all = values();
    for (i64 at = 0; at < width(); ++at) replication_.put(all[at]);
    for (const double x : resolution_.start) replication_.put(x);
    for (const Cell* each = cells_; each < open_; ++each) replication_.put(each->end);
    replication_.put(error);
  }

  GPUSIM_INLINE void put_band(double error) const {
    for (const Cell* each = cells_; each < open_; ++each) {
      replication_.put(max(each->low - error, resolution_.floor));
    }
    for (const Cell* each = cells_; each < open_; ++each) replication_.put(each->high + error);
  }

  bool recording = false;

 private:
  GPUSIM_OUTLINE void record(double time, const double* x) const {
    replication_.record(time * resolution_.horizon);
    for (i64 i = 0; i < size_; ++i) replication_.record(x[i]);
  }

  const Resolution& resolution_;
  i64 size_, grid_level_;
  Replication& replication_;
  Machine functional_;
  double* values_;
  double* areas_;
  Cell* cells_;
  Cell* open_ = nullptr;
  i64 mask_ = 0;
  double time_ = 0;
};

struct Certificate {
  i64 level;
  double error;
};

// Refines until the error is within the tolerance. The path is fixed beforehand, so stopping on
// what is seen of it biases nothing.
template <class Process>
GPUSIM_INLINE Certificate certify(Process& process, const Resolution& resolution, Trace& trace,
                                  Replication& replication) {
  for (i64 level = resolution.level;; ++level) {
    const double error = process.follow(level, trace);
    if (!replication.ok() || !(error > resolution.tolerance)) return {level, error};
  }
}

template <class Process>
GPUSIM_INLINE void put_certified(Process& process, const Resolution& resolution, Trace& trace,
                                 Replication& replication) {
  process.choose(0);
  const Certificate certificate = certify(process, resolution, trace, replication);
  trace.recording = resolution.keep_vertices;
  if (trace.recording && replication.ok()) process.follow(certificate.level, trace);
  if (!replication.ok()) return;
  trace.put_path(certificate.error);
  trace.put_band(certificate.error);
}

// Each term is the base level plus, one time in four, the difference between two neighbouring
// levels over its chance (Rhee and Glynn, "Unbiased estimation with square root convergence for SDE
// models"). The last level is the certified draw, so the terms have exactly its mean. A level has
// twice the cost and half the variance of the one before, so it gets half the chance.
template <class Process>
GPUSIM_INLINE void put_multilevel(Process& process, const Resolution& resolution, Trace& trace,
                                  double* sums, Replication& replication) {
  const i64 width = trace.width(), base = resolution.base_level;
  const auto add = [&](double weight) {
    if (!replication.ok()) return;
    const double* const values = trace.values();
    for (i64 at = 0; at < width; ++at) sums[at] += weight * values[at];
    if (trace.recording) trace.record_weight(weight);
  };
  trace.recording = resolution.keep_vertices;
  for (i64 at = 0; at < width; ++at) sums[at] = 0;
  Generator random = replication.stream(kLevelStream);
  for (i64 term = 0; term < resolution.terms && replication.ok(); ++term) {
    process.choose(term);
    process.follow(base, trace);
    add(1);
    const i64 level = base - 1 + geometric(1, random);
    if (level <= base || level > max(resolution.level, base + 1)) continue;
    const double weight = power_of_two(level - base + 2);
    process.follow(level - 1, trace);
    add(-weight);
    if (level < resolution.level) {
      process.follow(level, trace);
    } else {
      certify(process, resolution, trace, replication);
    }
    add(weight);
  }
  const double terms = static_cast<double>(resolution.terms);
  for (i64 at = 0; at < width; ++at) replication.put(sums[at] / terms);
}

}  // namespace gpusim
