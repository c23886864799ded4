// What Python hands to a kernel, and what each row reports back.
#pragma once

#include "portable.hpp"

namespace gpusim {

// The last three happen only on a GPU, whose launches are brief. A row that is waiting or paused
// goes on when the same launch is made again.
enum Status : i64 {
  kDone,
  kOutOfScratch,
  kOutOfRecords,
  kOutOfWork,
  kStopped,
  kWrongWidth,
  kOutOfTime,
  kPaused,
  kWaiting
};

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

constexpr i64 kParkedBytes = 1024;

struct DeviceLaunch {
  i64 is_repeat;
  i64 soft_cycles;  // After these a thread begins no row, and pauses the one in hand if it can...
  i64 hard_cycles;  // ...and after these it gives that one up.
  i64* unfinished;  // Set if any row is waiting or paused.
  char* parked;     // For each thread, kParkedBytes in which a paused row keeps its variables.
  char* spare_scratch;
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
  const volatile i64* stop;  // Only for the CPU.
  DeviceLaunch device;
};

}  // namespace gpusim
