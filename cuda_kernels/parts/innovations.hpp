// A centred draw, for controls. The cap keeps its variance finite whatever the law.
#pragma once

#include "../core/lanes.hpp"

namespace gpusim {

struct Capped {
  double cap;
  double mean;  // Of the lesser of the draw and the cap.
};

template <class Real>
GPUSIM_INLINE Real innovation(const Capped& capped, Real x) {
  return min(x, broadcast<Real>(capped.cap)) - capped.mean;
}

}  // namespace gpusim
