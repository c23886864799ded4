// The density of a continuous law, up to a constant, and a maximal coupling that uses it.
#pragma once

#include "law.hpp"

namespace gpusim {

// With y = (x + offset) / scale and l = log y: exp(log_weight + power l + square l^2
// - rate y^shape).
struct DensityTerm {
  double log_weight;
  double scale;
  double power;
  double square;
  double rate;
  double shape;
};

struct Density {
  double low;
  double high;
  double offset;
  Array<DensityTerm> terms;  // None, if the law has atoms.
  double bulk_low;
  double bulk_high;
  double steepest;  // In the bulk, the density changes no faster than this power of x.
};

GPUSIM_OUTLINE double density_at(const Density& density, double x) {
  if (!(density.low < x && x < density.high)) return 0;
  double sum = 0;
  for (const DensityTerm& term : density.terms) {
    const double y = (x + density.offset) / term.scale, l = log(y);
    const double decay = term.shape == 1 ? y : exp(term.shape * l);
    sum += exp(term.log_weight + l * (term.power + term.square * l) - term.rate * decay);
  }
  return sum;
}

// Whether the point at the share u of the density at x is under it after a shift. In the bulk the
// ratio of the two is at least 1 - steepest |shift| / x, which mostly settles it.
GPUSIM_OUTLINE bool stays_under(const Density& density, double x, double u, double shift) {
  const double left = min(x, x + shift), right = max(x, x + shift);
  const bool in_bulk = (density.bulk_low < left) & (right < density.bulk_high);
  if (in_bulk & (density.steepest * (right - left) < (1 - u) * left)) return true;
  return u * density_at(density, x) <= density_at(density, x + shift);
}

// Given a draw x of the law, another that is x + shift as often as can be.
struct Shifted {
  double value;
  bool is_shifted;
};

GPUSIM_OUTLINE Shifted draw_shifted(const Law& law, const Density& density, double x, double shift,
                                    Generator& random) {
  if (stays_under(density, x, random.uniform(), shift)) return {x + shift, true};
  for (;;) {
    const double other = draw(law, random);
    if (!stays_under(density, other, random.uniform(), -shift)) return {other, false};
  }
}

}  // namespace gpusim
