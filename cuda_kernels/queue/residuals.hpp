// Independent draws of a law's equilibrium residual, in ascending order and only when wanted.
//
// With n still to come, the cumulative hazard of the next is E / n above that of the last.
#pragma once

#include "../core/array.hpp"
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
};

class Residuals {
 public:
  GPUSIM_INLINE void begin(i64 count) { left_ = count, tail_ = 1, piece_ = 0; }

  // `exponential` is a standard exponential draw.
  GPUSIM_INLINE double next(const Equilibrium& law, double exponential) {
    if (left_ == 0) return kInfinity;
    const double x = exponential / static_cast<double>(left_--), x2 = x * x;
    // With many left, a short series is as accurate.
    tail_ *= x < 0.004 ? (1 - x) + x2 * ((1.0 / 2 - x * (1.0 / 6)) + x2 * (1.0 / 24 - x * (1.0 / 120))) : exp(-x);
    const double share = (1 - tail_) * static_cast<double>(law.shortcuts.size() - 1);
    piece_ = max(piece_, law.shortcuts[static_cast<i64>(share)]);
    while (law.pieces[piece_ + 1].tail > tail_) ++piece_;
    const InversePiece& piece = law.pieces[piece_];
    const double d = piece.tail - tail_;
    return piece.c0 + d * (piece.c1 + d * (piece.c2 + d * piece.c3));
  }

 private:
  i64 left_, piece_;
  double tail_;
};

}  // namespace gpusim
