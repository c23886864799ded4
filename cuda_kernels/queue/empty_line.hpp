// Two ways to find a place, at least some number of events back, where the vacation system's line
// is empty: a place where the excess X is at least as large as it will ever be again.
#pragma once

#include "../walks/big_jumps.hpp"
#include "vacation.hpp"

namespace gpusim {

// Services are weighted by exp(gamma V) and gaps by exp(-c gamma A), where theta is
// log E exp(gamma V), and E exp(gamma V - c gamma A) = exp(-deficit) <= 1.
struct Martingale {
  Law tilted_gaps;
  Law tilted_service;
  double gamma;
  double theta;
  double deficit;
  double margin;  // How far Y must fall before a tilted test. Any positive margin is exact.
};

// For light-tailed service. With Y = theta X + gamma * lead, a tilted stretch with n arrivals has
// likelihood ratio exp(change in Y + n * deficit), and Y >= theta X whenever an arrival is next.
// So one tilted proposal decides whether X ever passes its running maximum.
class MartingaleSearch {
 public:
  GPUSIM_INLINE MartingaleSearch(const Martingale& martingale, const Law& gaps, const Law& service,
                                 i64 servers, Generator& random, Replication& replication)
      : martingale_(martingale),
        gaps_(gaps),
        service_(service),
        random_(random),
        replication_(replication),
        certified_(replication, servers),
        before_tilting_(replication, servers) {}

  // Steps back `events`, and on until Y has fallen by the margin. A tilted trial then decides if X
  // will pass its peak. If so the trial stands, up to the arrival with which it does, and Y must
  // fall again. The past beyond the frontier is conditioned on the last certificate, so an
  // extension that breaks it is redrawn whole. It is all one loop, so that a warp's threads share a
  // step whatever their phases.
  GPUSIM_INLINE Depth find(VacationSystem& system, i64 events) {
    if (ceiling_ != kNoCeiling) certified_.copy(system.frontier);
    Depth peak = system.depth();
    bool is_tilted = false;
    double initial = 0;  // The trial stands if Y at its end, not negative, is within the allowance.
    for (bool goes_on = true; rejoined(goes_on);) {
      step(system, is_tilted);
      goes_on = replication_.step();
      const Depth depth = system.depth();
      const i64 excess = depth.excess();
      if (!is_tilted && (depth.events() <= events || excess >= peak.excess())) peak = depth;
      const double level = martingale_.theta * static_cast<double>(excess - peak.excess()) +
                           martingale_.gamma * system.frontier.lead();
      if (is_tilted) {
        const i64 arrivals = depth.arrivals - before_tilting_.depth.arrivals;
        const double allowance = initial - martingale_.deficit * static_cast<double>(arrivals);
        const bool passes = excess == peak.excess() && system.frontier.arrival_is_next();
        goes_on &= allowance >= 0 && (!passes || level <= allowance);
        is_tilted = !(passes && goes_on);
      } else if (excess > ceiling_) {
        if (goes_on) system.rewind(certified_);
      } else if (depth.events() >= events && level <= -martingale_.margin) {
        initial = exponential(random_) + level;
        is_tilted = goes_on &= initial >= 0;
        if (is_tilted) before_tilting_.copy(system.frontier);
      }
    }
    if (is_tilted && replication_.ok()) system.rewind(before_tilting_);
    ceiling_ = peak.excess();
    return peak;
  }

 private:
  static constexpr i64 kNoCeiling = 1LL << 62;

  GPUSIM_INLINE void step(VacationSystem& system, bool is_tilted) {
    const Law& gaps = is_tilted ? martingale_.tilted_gaps : gaps_;
    const Law& service = is_tilted ? martingale_.tilted_service : service_;
    const bool is_arrival = system.frontier.arrival_is_next();
    system.step(is_arrival, draw(is_arrival ? gaps : service, random_));
  }

  const Martingale& martingale_;
  const Law& gaps_;
  const Law& service_;
  Generator& random_;
  Replication& replication_;
  Frontier certified_, before_tilting_;
  i64 ceiling_ = kNoCeiling;
};

// The gaps drive a walk with steps weight - c A, and the services one with steps V - weight.
struct SeparateWalks {
  Walk gaps;
  Split service;
  double weight;
  i64 chunk;
};

// For any service law. weight * X + lead is the sum of the two walks, and is at least weight * X
// whenever an arrival is next. Once it cannot come back to the running maximum, nor can X.
class SplitSearch {
 public:
  // Uses three streams from `stream` on.
  GPUSIM_INLINE SplitSearch(const SeparateWalks& walks, u64 stream, Replication& replication)
      : weight_(walks.weight),
        replication_(replication),
        gaps_(walks.gaps, walks.chunk, replication.stream(stream), replication, 8),
        service_(walks.service, walks.chunk, stream + 1, replication, 8) {}

  GPUSIM_INLINE Depth find(VacationSystem& system, i64 events) {
    Depth peak = system.depth();
    // The bounds are costly, so they are consulted only when the last ones would have sufficed.
    double rise = 0;
    // Variates are drawn ahead between runs of steps, where a warp's threads do so together.
    for (bool goes_on = true; rejoined(goes_on);) {
      bool is_arrival = system.frontier.arrival_is_next();
      (is_arrival ? gaps_ : service_.body()).draw_ahead();
      if (!is_arrival) service_.build_ahead();
      do {
        system.step(is_arrival, is_arrival ? gaps_.next() : service_.next());
        const Depth depth = system.depth();
        if (depth.events() <= events || depth.excess() >= peak.excess()) peak = depth;
        const double level =
            weight_ * static_cast<double>(depth.excess() - peak.excess()) + system.frontier.lead();
        goes_on = replication_.step();
        if (depth.events() >= events && level + rise < 0) {
          rise = gaps_.greatest_rise() + service_.greatest_rise();
          goes_on &= level + rise >= 0;
          // Halfway there, the bounds may have shrunk to meet the level.
          rise = (rise - level) / 2;
        }
        is_arrival = system.frontier.arrival_is_next();
      } while (rejoined(goes_on && (is_arrival ? gaps_.has_next() : service_.has_next())));
    }
    return peak;
  }

 private:
  double weight_;
  Replication& replication_;
  CertifiedWalk gaps_;
  SplitWalk service_;
};

}  // namespace gpusim
