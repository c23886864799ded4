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

  // The past beyond the frontier is conditioned on the last certificate, so an extension that
  // breaks it is redrawn whole.
  GPUSIM_INLINE Depth find(VacationSystem& system, i64 events) {
    const bool conditioned = ceiling_ != kNoCeiling;
    if (conditioned) certified_.copy(system.frontier);
    while (!propose(system, events) && replication_.ok()) system.rewind(certified_);
    ceiling_ = peak_.excess();
    return peak_;
  }

 private:
  static constexpr i64 kNoCeiling = 1LL << 62;

  // Y less theta times the running maximum.
  GPUSIM_INLINE double level(const VacationSystem& system) const {
    return martingale_.theta * static_cast<double>(system.depth().excess() - peak_.excess()) +
           martingale_.gamma * system.frontier.lead();
  }

  GPUSIM_INLINE bool step(VacationSystem& system, const Law& gaps, const Law& service) {
    system.step([&] { return draw(gaps, random_); }, [&] { return draw(service, random_); });
    return replication_.step();
  }

  GPUSIM_INLINE bool propose(VacationSystem& system, i64 events) {
    while (system.depth().events() < events) {
      if (!step(system, gaps_, service_) || system.depth().excess() > ceiling_) return false;
    }
    peak_ = system.depth();
    do {
      while (level(system) > -martingale_.margin) {
        if (!step(system, gaps_, service_) || system.depth().excess() > ceiling_) return false;
        if (system.depth().excess() >= peak_.excess()) peak_ = system.depth();
      }
    } while (returns_to_peak(system));
    return true;
  }

  // If X will pass the peak, steps on to the arrival with which it does. Otherwise changes nothing.
  GPUSIM_INLINE bool returns_to_peak(VacationSystem& system) {
    // Keep the stretch if the level at its end, which is not negative, is within the allowance.
    const double initial = exponential(random_) + level(system);
    if (initial < 0) return false;
    before_tilting_.copy(system.frontier);
    for (double allowance = initial; allowance >= 0;) {
      if (system.depth().excess() == peak_.excess() && system.frontier.arrival_is_next()) {
        if (level(system) <= allowance) return true;
        break;
      }
      if (!step(system, martingale_.tilted_gaps, martingale_.tilted_service)) return false;
      const i64 arrivals = system.depth().arrivals - before_tilting_.depth.arrivals;
      allowance = initial - martingale_.deficit * static_cast<double>(arrivals);
    }
    system.rewind(before_tilting_);
    return false;
  }

  const Martingale& martingale_;
  const Law& gaps_;
  const Law& service_;
  Generator& random_;
  Replication& replication_;
  Frontier certified_, before_tilting_;
  Depth peak_ = {0, 0};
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
    for (double rise = 0; replication_.step();) {
      system.step([&] { return gaps_.next(); }, [&] { return service_.next(); });
      const Depth depth = system.depth();
      if (depth.events() <= events || depth.excess() >= peak.excess()) peak = depth;
      const double level =
          weight_ * static_cast<double>(depth.excess() - peak.excess()) + system.frontier.lead();
      if (depth.events() < events || level + rise >= 0) continue;
      rise = gaps_.greatest_rise() + service_.greatest_rise();
      if (level + rise < 0) break;
      rise = (rise - level) / 2;  // Halfway there, the bounds may have shrunk to meet the level.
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
