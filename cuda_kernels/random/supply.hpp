// The draws of an unrestricted law, one at a time, from a stream of its own.
//
// They are made in runs, each by a generator that the stream seeds. So the CPU makes a run in each
// SIMD lane, and the number of lanes changes no bit.
#pragma once

#include "../core/replication.hpp"
#include "law_blocks.hpp"

namespace gpusim {

class Supply {
 public:
  GPUSIM_INLINE Supply(const Law& law, u64 stream, Replication& replication)
      : stock_(replication.allocate<Stock>(1)) {
    if (replication.ok()) stock_->law = &law, stock_->seeds = replication.stream(stream);
  }

  GPUSIM_INLINE double next() {
    if (!GPUSIM_LIKELY(at_ < kRun * kLanes)) refill(*stock_), at_ = 0;
    return stock_->values[at_++];
  }

 private:
  static constexpr int kRun = 32;
  struct Stock {
    double values[kRun * kLanes];
    Generator seeds;
    const Law* law;
  };

  GPUSIM_OUTLINE static void refill(Stock& stock) {
    Generator seeds = stock.seeds, generators[kLanes];
    for (Generator& each : generators)
      each = {{seeds.bits(), seeds.bits(), seeds.bits(), seeds.bits()}};
    stock.seeds = seeds;
    Reals block[kRun];
    draw_block<kRun>(*stock.law, generators, block);
    for (int which = 0; which < kLanes; ++which) {
      for (int i = 0; i < kRun; ++i) stock.values[which * kRun + i] = lane(block[i], which);
    }
  }

  Stock* stock_;
  int at_ = kRun * kLanes;
};

}  // namespace gpusim
