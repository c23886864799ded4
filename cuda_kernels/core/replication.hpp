// What a sampler sees of a launch: its random streams, its scratch, its budget and its outputs.
//
// A replication that runs out of anything fails as a whole, and Python runs it again from the same
// streams with more. Failure is sticky: from then on `step` returns false, so a sampler only has to
// call it in every unbounded loop, and to check `ok` after allocating.
#pragma once

#include "../random/generator.hpp"

#ifdef GPUSIM_FENCES
#include <sanitizer/asan_interface.h>
#endif

namespace gpusim {

enum Status : i64 { kDone, kOutOfScratch, kOutOfRecords, kOutOfWork, kStopped, kWrongWidth };

struct Report {
  i64 status;
  i64 work;
  i64 records;
  double coalescence_time;
};

struct Span {
  i64 begin;
  i64 size;
};

struct Launch {
  const void* parameters;
  u64 seed;
  i64 count;
  const u64* indices;
  const double* starts;  // The records of an earlier phase, and each replication's part of them.
  const Span* start_spans;
  double* values;
  i64 width;
  double* records;
  i64 record_capacity;
  Report* reports;
  char* scratch;
  i64 scratch_size;
  i64 work_limit;
  const volatile i64* stop;
};

class Replication {
 public:
  Replication() = default;

  // `slot` says which share of the launch's scratch this replication may use.
  GPUSIM_INLINE Replication(const Launch& launch, i64 row, i64 slot)
      : launch_(&launch),
        row_(row),
        free_(launch.scratch + slot * launch.scratch_size),
        end_(free_ + launch.scratch_size),
        next_poll_(min(kPollEvery, launch.work_limit)) {}

  // Independent for each (seed, index, number), and the same whenever it is asked for again.
  GPUSIM_INLINE Generator stream(u64 number) const {
    return Generator::keyed(launch_->seed, launch_->indices[row_], number);
  }

  GPUSIM_INLINE const double* start() const {
    return launch_->starts + launch_->start_spans[row_].begin;
  }
  GPUSIM_INLINE i64 start_size() const { return launch_->start_spans[row_].size; }

  GPUSIM_INLINE bool ok() const { return status_ == kDone; }
  GPUSIM_INLINE Status status() const { return status_; }

  GPUSIM_INLINE void fail(Status status) {
    if (ok()) status_ = status;
    next_poll_ = -1;
  }

  // Counts work, and says whether to go on.
  GPUSIM_INLINE bool step(i64 steps = 1) {
    work_ += steps;
    if (GPUSIM_LIKELY(work_ <= next_poll_)) return true;
    if (work_ > launch_->work_limit) fail(kOutOfWork);
    if (*launch_->stop) fail(kStopped);
    if (ok()) next_poll_ = min(work_ + kPollEvery, launch_->work_limit);
    return ok();
  }

  // How far into the past lies the start that decides the draw. The last call stands.
  GPUSIM_INLINE void went_back(double time) { coalescence_time_ = time; }

  // Uninitialised. The result must not be touched unless `ok`.
  template <class T>
  GPUSIM_INLINE T* allocate(i64 count) {
    const i64 padding = static_cast<i64>(-reinterpret_cast<u64>(free_) % alignof(T));
    const i64 bytes = padding + count * static_cast<i64>(sizeof(T));
    if (bytes > end_ - free_) {
      fail(kOutOfScratch);
      return nullptr;
    }
    T* const block = reinterpret_cast<T*>(free_ + padding);
    free_ += bytes;
#ifdef GPUSIM_FENCES
    // Scratch is one block to AddressSanitizer, which would miss a step from one part to the next.
    const i64 fence = min<i64>(64, end_ - free_);
    ASAN_UNPOISON_MEMORY_REGION(block, bytes - padding);
    ASAN_POISON_MEMORY_REGION(free_, fence);
    free_ += fence;
#endif
    return block;
  }

  GPUSIM_INLINE i64 free_bytes() const { return end_ - free_; }

  // The next value of the row, in the order of the columns that Python declared.
  GPUSIM_INLINE void put(double value) {
    if (written_ < launch_->width) launch_->values[row_ * launch_->width + written_] = value;
    ++written_;
  }

  // The next value of the variable-length output.
  GPUSIM_INLINE void record(double value) {
    const i64 capacity = launch_->record_capacity;
    if (recorded_ < capacity) launch_->records[row_ * capacity + recorded_] = value;
    ++recorded_;
  }

  GPUSIM_INLINE void finish() {
    if (written_ != launch_->width) fail(kWrongWidth);
    if (recorded_ > launch_->record_capacity) fail(kOutOfRecords);
    launch_->reports[row_] = {status_, work_, recorded_, coalescence_time_};
#ifdef GPUSIM_FENCES
    ASAN_UNPOISON_MEMORY_REGION(end_ - launch_->scratch_size, launch_->scratch_size);
#endif
  }

 private:
  static constexpr i64 kPollEvery = 4096;

  const Launch* launch_;
  i64 row_;
  char* free_;
  char* end_;
  i64 next_poll_;
  i64 work_ = 0, written_ = 0, recorded_ = 0;
  double coalescence_time_ = 0;
  Status status_ = kDone;
};

// A growing array in scratch. A push beyond its room fails the replication and stores nothing.
template <class T>
class Stack {
 public:
  // Takes one part in `parts` of the scratch that is still free.
  GPUSIM_INLINE Stack(Replication& replication, i64 parts)
      : replication_(replication),
        capacity_(replication.free_bytes() / parts / static_cast<i64>(sizeof(T))),
        items_(replication.allocate<T>(capacity_)) {
    if (!replication.ok()) capacity_ = 0;
  }

  GPUSIM_INLINE void push(T item) {
    if (GPUSIM_LIKELY(size_ < capacity_)) {
      items_[size_++] = item;
    } else {
      replication_.fail(kOutOfScratch);
    }
  }

  GPUSIM_INLINE void truncate(i64 size) { size_ = size; }
  GPUSIM_INLINE i64 size() const { return size_; }
  GPUSIM_INLINE T& operator[](i64 i) const { return items_[i]; }
  GPUSIM_INLINE T* begin() const { return items_; }
  GPUSIM_INLINE T* end() const { return items_ + size_; }

 private:
  Replication& replication_;
  i64 capacity_;
  T* items_;
  i64 size_ = 0;
};

}  // namespace gpusim
