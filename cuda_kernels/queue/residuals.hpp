// Independent draws of a law's equilibrium residual, in ascending order and only when wanted.
//
// With n still to come, the cumulative hazard of the next is E / n above that of the last.
#pragma once

#include "../core/array.hpp"
#include "../core/replication.hpp"
#include "../random/variates.hpp"

namespace gpusim {

// The time at which P(residual > t) is `tail` - d is a cubic in d, as far as the next piece.
struct InversePiece {
  double tail;
  double c0;
  double c1;
  double c2;
  double c3;
};

struct Equilibrium {
  Array<InversePiece> pieces;  // The last has the tail 0.
  Array<i64> shortcuts;        // The piece in which each equal share of the chance begins.
  i64 together;                // How many to draw at a time.
};

struct Residual {
  double time;
  double surprise;  // Its exponential draw, less 1.
};

class Residuals {
 public:
  GPUSIM_INLINE Residuals(const Equilibrium& law, i64 count, u64 stream, Replication& replication)
      : state_(replication.allocate<State>(1)), drawn_(replication.allocate<Residual>(count + 1)) {
    if (!replication.ok()) return;
    *state_ = {&law, count, replication.stream(stream), 1};
    drawn_[count] = {kInfinity, 0};
  }

  GPUSIM_INLINE void begin() { known_ = 0; }

  // Ranks are to be asked for without gaps. The one after the last is at infinity.
  GPUSIM_INLINE Residual operator[](i64 rank) {
    if (!GPUSIM_LIKELY(rank < known_)) known_ = extend(*state_, known_, drawn_);
    return drawn_[rank];
  }

 private:
  struct State {
    const Equilibrium* law;
    i64 count;
    Generator random;
    double tail;
  };

  GPUSIM_OUTLINE static i64 extend(State& state, i64 rank, Residual* __restrict__ drawn) {
    const Equilibrium& law = *state.law;
    const i64 count = state.count, stop = min(rank + law.together, count);
    const double shares = static_cast<double>(law.shortcuts.size() - 1);
    Generator random = state.random;
    double tail = rank ? state.tail : 1;
    for (const InversePiece* piece = law.pieces.begin(); rank < stop; ++rank) {
      const double e = exponential(random), x = e / static_cast<double>(count - rank), x2 = x * x;
      // With many left, a short series is as accurate.
      const double series = (1.0 / 2 - x * (1.0 / 6)) + x2 * (1.0 / 24 - x * (1.0 / 120));
      tail *= count - rank > 500 && x < 0.004 ? (1 - x) + x2 * series : exp(-x);
      piece = max(piece, &law.pieces[law.shortcuts[static_cast<i64>((1 - tail) * shares)]]);
      for (piece += piece[1].tail > tail; piece[1].tail > tail;) ++piece;
      const double d = piece->tail - tail;
      drawn[rank] = {piece->c0 + d * (piece->c1 + d * (piece->c2 + d * piece->c3)), e - 1};
    }
    state.random = random, state.tail = tail;
    return stop + (stop == count);
  }

  State* state_;
  Residual* drawn_;
  i64 known_ = 0;
};

}  // namespace gpusim
