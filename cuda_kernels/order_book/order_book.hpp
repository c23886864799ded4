// The spread and mid price of a limit order book, from chapter 3 of Chen's thesis (2014): the
// discrete model, and its limit, a reflected Brownian motion with proportional jumps.
#pragma once

#include "../core/replication.hpp"
#include "../random/law.hpp"

namespace gpusim {

struct OrderBookParameters {
  double spread;  // At the start. If negative, it is exponential with this much as its mean.
  double mid_price;
  double step;  // The time from one point of the path to the next.
  i64 steps;
  i64 keeps_path;
  Array<double> spread_limits;
  Law widening;  // The size of a jump, which is either way with equal chances.
  Law narrowing;
  // The limit.
  double drift;
  double variance;
  double jump_rate;  // For each side of the book.
  // The discrete model, if it has trades.
  double trade_rate;
  double jump_chance;
  double move_chance;
  double inward_chance;
  Law move;
  double move_scale;
  double tick;
};

class Book {
 public:
  GPUSIM_INLINE Book(const OrderBookParameters& book, Replication& replication)
      : book_(book), replication_(replication), random_(replication.stream(0)) {
    spread = book.spread < 0 ? -book.spread * exponential(random_) : book.spread;
    mid_price = book.mid_price;
  }

  // Events are Poisson, so each interval can start its clock afresh.
  GPUSIM_INLINE void advance(double left) {
    const double rate = book_.trade_rate ? book_.trade_rate : 2 * book_.jump_rate;
    if (!book_.trade_rate) mid_price += 0.5 * sqrt(book_.variance * left) * normal(random_);
    while (replication_.step(2)) {
      const double time = min(exponential(random_) / rate, left);
      if (!book_.trade_rate) diffuse(time);
      if (time == left) return;
      left -= time;
      if (book_.trade_rate) {
        const double ask = trade_move();
        widen(ask, trade_move());
      } else {
        const double jump = proportional_jump(), at_ask = random_.uniform() < 0.5;
        widen(at_ask * jump, (1 - at_ask) * jump);
      }
    }
  }

  double spread, mid_price;

 private:
  // Each side moves outwards by its own amount.
  GPUSIM_INLINE void widen(double ask, double bid) {
    spread = max(spread + (ask + bid), 0.0);
    mid_price += 0.5 * (ask - bid);
  }

  // Given its end, the least value of a Brownian path has a closed form, and so has its reflection.
  GPUSIM_INLINE void diffuse(double time) {
    const double variance = book_.variance * time;
    const double end = sqrt(variance) * normal(random_) - book_.drift * time;
    const double least = 0.5 * (end - sqrt(end * end + 2 * variance * exponential(random_)));
    spread = end + max(spread, -least);
  }

  GPUSIM_INLINE double proportional_jump() {
    const bool widens = random_.uniform() < 0.5;
    return 0.5 * spread *
           (widens ? draw(book_.widening, random_) : -draw(book_.narrowing, random_));
  }

  // In whole ticks, rounded towards 0, and never past the mid price.
  GPUSIM_INLINE double trade_move() {
    double move = 0;
    if (random_.uniform() < book_.jump_chance) {
      move = proportional_jump();
    } else if (random_.uniform() < book_.move_chance) {
      move = book_.move_scale * draw(book_.move, random_);
      if (random_.uniform() < book_.inward_chance) move = -move;
    }
    move = max(move, -0.5 * spread);
    const double ticks = move / book_.tick * (1 + 1e-12);  // So that 0.3 holds three tenths.
    return max(ticks, -ticks) < 0x1p52 ? book_.tick * static_cast<double>(static_cast<i64>(ticks))
                                       : move;
  }

  const OrderBookParameters& book_;
  Replication& replication_;
  Generator random_;
};

GPUSIM_INLINE void order_book(const OrderBookParameters& parameters, Replication& replication) {
  const i64 points = parameters.keeps_path ? parameters.steps + 1 : 0;
  double* const mid_prices = replication.allocate<double>(points);
  Book book(parameters, replication);
  for (i64 i = 0; i <= parameters.steps && replication.ok(); ++i) {
    if (i) book.advance(parameters.step);
    if (!points) continue;
    replication.put(book.spread);
    mid_prices[i] = book.mid_price;
  }
  if (!replication.ok()) return;
  for (i64 i = 0; i < points; ++i) replication.put(mid_prices[i]);
  replication.put(book.spread);
  for (const double limit : parameters.spread_limits) replication.put(book.spread <= limit);
  if (parameters.spread >= 0) replication.put(book.mid_price);
}

}  // namespace gpusim

GPUSIM_KERNEL(order_book)
