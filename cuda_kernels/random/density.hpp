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

// Given a draw x of the law, another that is x + shift as often as can be.
struct Shifted {
  double value;
  bool is_shifted;
};

GPUSIM_OUTLINE Shifted draw_shifted(const Law& law, const Density& density, double x, double shift,
                                    Generator& random) {
  const double shifted = density_at(density, x + shift);
  if (random.uniform() * density_at(density, x) <= shifted) return {x + shift, true};
  for (;;) {
    const double other = draw(law, random), u = random.uniform();
    if (u * density_at(density, other) > density_at(density, other - shift)) return {other, false};
  }
}

}  // namespace gpusim
