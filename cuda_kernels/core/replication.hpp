// What a sampler sees of a launch: its random streams, its scratch, its budget and its outputs.
//
// A replication that runs out of anything fails as a whole, and Python runs it again from the same
// streams with more. Failure is sticky: from then on `step` returns false, so a sampler only has to
// call it in every long loop, and to check `ok` after allocating.
#pragma once

#include "../random/generator.hpp"
#include "launch.hpp"

#ifdef GPUSIM_FENCES
#include <sanitizer/asan_interface.h>
#endif

namespace gpusim {

class Replication {
 public:
  Replication() = default;

  // `slot` says which share of the launch's scratch this replication may use. On a GPU, `due` is
  // the clock at the thread's soft limit.
  GPUSIM_INLINE Replication(const Launch& launch, i64 row, i64 slot, i64 due = 0,
                            bool is_resuming = false)
      : launch_(&launch),
        row_(row),
        free_((is_resuming ? launch.device.spare_scratch : launch.scratch) +
              slot * launch.scratch_size),
        end_(free_ + launch.scratch_size),
        next_poll_(min(kPollEvery, launch.work_limit)),
        due_(due),
        is_resuming_(is_resuming) {}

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
    if (kOnDevice ? is_out_of_time() : *launch_->stop) fail(kOnDevice ? kOutOfTime : kStopped);
    if (ok()) next_poll_ = min(work_ + kPollEvery, launch_->work_limit);
    return ok();
  }

  // For the top of a kernel's main loop, so that a run may span launches. It is given every
  // variable that changes or points into scratch, and returns true once it has parked them.
  //
  // A resumed kernel sets itself up afresh in spare scratch. Its first call here then puts back the
  // parked variables, and with them their pointers into the old scratch.
  template <class... Variables>
  GPUSIM_INLINE bool pauses(Variables&... variables) {
    static_assert(!kOnDevice || (sizeof(Variables) + ... + sizeof(work_)) <= kParkedBytes);
    if (!kOnDevice || GPUSIM_LIKELY(device_clock() < due_ && !is_resuming_)) return false;
    char* place = launch_->device.parked + device_thread() * kParkedBytes;
    if (is_resuming_) {
      unpark(work_, place), (unpark(variables, place), ...);
      return is_resuming_ = false;
    }
    park(work_, place), (park(variables, place), ...);
    fail(kPaused);
    return true;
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

  // As `allocate`, but item i is at [kInterleave * i], beside those of the rest of the warp, which
  // then reads whole sectors. All its threads must ask alike, and before they allocate.
  template <class T>
  GPUSIM_INLINE T* interleave(i64 count) {
    if (!kOnDevice) return allocate<T>(count);
    const i64 lane = device_thread() % kInterleave, bytes = count * static_cast<i64>(sizeof(T));
    if (bytes > free_bytes()) return allocate<T>(count);  // Which fails.
    char* const shared = free_ - lane * free_bytes();
    const i64 left = free_bytes() - bytes;
    free_ = shared + kInterleave * bytes + lane * left, end_ = free_ + left;
    return reinterpret_cast<T*>(shared) + lane;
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
  static constexpr i64 kPollEvery = kOnDevice ? 512 : 4096;

  GPUSIM_INLINE bool is_out_of_time() const {
    return device_clock() - due_ > launch_->device.hard_cycles - launch_->device.soft_cycles;
  }

  template <class T>
  GPUSIM_INLINE static void park(const T& variable, char*& place) {
    static_assert(alignof(T) == alignof(u64) || !kOnDevice);
    copy_bytes(reinterpret_cast<T*>(place), &variable), place += sizeof(T);
  }

  template <class T>
  GPUSIM_INLINE static void unpark(T& variable, char*& place) {
    copy_bytes(&variable, reinterpret_cast<T*>(place)), place += sizeof(T);
  }

  const Launch* launch_;
  i64 row_;
  char* free_;
  char* end_;
  i64 next_poll_, due_;
  bool is_resuming_;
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
