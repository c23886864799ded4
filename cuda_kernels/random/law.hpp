// Draws from a law described by gpusim/distributions. Python reduces size-biased, tilted and
// truncated laws to these same few families.
#pragma once

#include "../core/array.hpp"
#include "../core/fixed.hpp"
#include "variates.hpp"

namespace gpusim {

// A variate is shift + scale * X, where X is given below in terms of a uniform U, an exponential
// E, a normal Z, a gamma G and a draw T from the table.
enum Family : i64 {
  kConstant,          // 0
  kUniform,           // U
  kRamp,              // sqrt(power + (1 - power) U): a density that rises linearly
  kExponential,       // E
  kGamma,             // G
  kTable,             // T
  kTableExponential,  // T E
  kTableGamma,        // T G
  kLogNormal,         // exp(power Z)
  kPareto,            // exp(power E)
  kWeibull,           // E^power
  kGammaPower,        // G^power
  kSmallGamma,        // G U^power: a gamma of shape 1 / power, below 1
  kGammaRatio,        // (E + E') / (G U^power): a beta prime law
};

// One cell of Walker's alias table.
struct Cell {
  double threshold;
  double value;
  double alias;
};

// The variate, given that it is at most `ceiling`, weighted by exp(tilt * x). Both are done by
// rejection, when `restricted` is set; `anchor` is the x with the greatest weight.
struct Law {
  Fixed<kFamily> family;
  double shift;
  double scale;
  double power;
  GammaShape gamma_shape;
  Array<Cell> table;
  Fixed<kRestricted> restricted;
  double ceiling;
  double tilt;
  double anchor;
};

GPUSIM_INLINE double pick(const Array<Cell>& table, double uniform) {
  const double position = uniform * static_cast<double>(table.size());
  const i64 index = static_cast<i64>(position);
  const Cell& cell = table[index];
  const bool aliased = position - static_cast<double>(index) >= cell.threshold;
  return (&cell.value)[aliased];  // Indexing avoids a branch that cannot be predicted.
}

// The variate before any restriction. `Source` draws the standard variates, for one replication
// here and for lanes of them in law_blocks.hpp.
template <class Source>
GPUSIM_INLINE auto standard_draw(const Law& law, i64 family, Source& source) {
  using Real = decltype(source.uniform());
  switch (family) {
    case kConstant:
      return Real{};
    case kUniform:
      return source.uniform();
    case kRamp:
      return sqrt(law.power + (1 - law.power) * source.uniform());
    case kExponential:
      return source.exponential();
    case kTable:
      return source.pick(law.table);
    case kTableExponential: {
      const Real mean = source.pick(law.table);
      return mean * source.exponential();
    }
    case kLogNormal:
      return exp(law.power * source.normal());
    case kPareto:
      return exp(law.power * source.exponential());
    case kWeibull:
      return exp(law.power * log(source.exponential()));
  }
  const Real g = source.gamma(law.gamma_shape);
  switch (family) {
    case kGamma:
      return g;
    case kTableGamma:
      return g * source.pick(law.table);
    case kGammaPower:
      return exp(law.power * log(g));
  }
  const Real small_gamma = g * exp(-law.power * source.exponential());
  if (family == kSmallGamma) return small_gamma;
  const Real first = source.exponential();
  return (first + source.exponential()) / small_gamma;
}

struct ScalarSource {
  Generator& random;

  GPUSIM_INLINE double uniform() { return random.uniform(); }
  GPUSIM_INLINE double exponential() { return gpusim::exponential(random); }
  GPUSIM_INLINE double normal() { return gpusim::normal(random); }
  GPUSIM_INLINE double gamma(const GammaShape& shape) { return gpusim::gamma(shape, random); }
  GPUSIM_INLINE double pick(const Array<Cell>& table) { return gpusim::pick(table, uniform()); }
};

// One proposal, and whether the law's restrictions accept it.
GPUSIM_INLINE bool try_draw(const Law& law, Generator& random, double& x) {
  ScalarSource source{random};
  const auto standard = [&](i64 family) { return standard_draw(law, family, source); };
  x = law.shift + law.scale * law.family.visit(standard);
  if (!law.restricted) return true;
  return x <= law.ceiling && (law.tilt == 0 || exponential(random) > law.tilt * (law.anchor - x));
}

GPUSIM_OUTLINE double draw_any(const Law& law, Generator& random) {
  for (double x;;) {
    if (try_draw(law, random, x)) return x;
  }
}

GPUSIM_INLINE double draw(const Law& law, Generator& random) {
  if (law.family == kExponential && !law.restricted) {
    return law.shift + law.scale * exponential(random);
  }
  if constexpr (!kIsSpecialised) return draw_any(law, random);
  Generator copy = random;  // So that the caller's can stay in registers.
  const double x = draw_any(law, copy);
  random = copy;
  return x;
}

// For a loop that goes round again if it gets no variate. A specialised kernel makes one proposal
// a turn, so that no thread waits for another's rejections.
GPUSIM_INLINE bool draw_soon(const Law& law, Generator& random, double& x) {
  if constexpr (kIsSpecialised) return try_draw(law, random, x);
  x = draw(law, random);
  return true;
}

}  // namespace gpusim
