// Draws from a law described by gpusim/distributions. Python reduces size-biased, tilted and
// truncated laws to these same few families.
#pragma once

#include "array.hpp"
#include "variates.hpp"

namespace gpusim {

// A variate is shift + scale * X, where X is given below in terms of a uniform U, an exponential
// E, a normal Z, a gamma G and a draw T from the table. From kLogNormal on, X needs an exp.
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
  i64 family;
  double shift;
  double scale;
  double power;
  GammaShape gamma_shape;
  Array<Cell> table;
  i64 restricted;
  double ceiling;
  double tilt;
  double anchor;
};

GPUSIM_INLINE double pick(const Array<Cell>& table, Generator& random) {
  const double position = random.uniform() * static_cast<double>(table.size());
  const i64 index = static_cast<i64>(position);
  const Cell& cell = table[index];
  const bool aliased = position - static_cast<double>(index) >= cell.threshold;
  return (&cell.value)[aliased];  // Indexing avoids a branch that cannot be predicted.
}

// X = factor * exp(exponent). The parts stay apart so that lanes can share the exp.
struct Parts {
  double factor;
  double exponent;
};

// Calls `use` with a function that draws the parts. A loop inside `use` is free of the switch.
template <class Use>
GPUSIM_INLINE void with_family(const Law& law, Generator& random, Use use) {
  const double power = law.power;
  const GammaShape shape = law.gamma_shape;
  const auto E = [&] { return exponential(random); };
  const auto G = [&] { return gamma(shape, random); };
  const auto T = [&] { return pick(law.table, random); };
  // C++ leaves the order of operands open, but not that of braced lists.
  const auto product = [](Parts both) { return Parts{both.factor * both.exponent, 0}; };
  switch (law.family) {
    case kConstant:
      return use([&] { return Parts{0, 0}; });
    case kUniform:
      return use([&] { return Parts{random.uniform(), 0}; });
    case kRamp:
      return use([&] { return Parts{sqrt(power + (1 - power) * random.uniform()), 0}; });
    case kExponential:
      return use([&] { return Parts{E(), 0}; });
    case kGamma:
      return use([&] { return Parts{G(), 0}; });
    case kTable:
      return use([&] { return Parts{T(), 0}; });
    case kTableExponential:
      return use([&] { return product({T(), E()}); });
    case kTableGamma:
      return use([&] { return product({T(), G()}); });
    case kLogNormal:
      return use([&] { return Parts{1, power * normal(random)}; });
    case kPareto:
      return use([&] { return Parts{1, power * E()}; });
    case kWeibull:
      return use([&] { return Parts{1, power * log(E())}; });
    case kGammaPower:
      return use([&] { return Parts{1, power * log(G())}; });
    case kSmallGamma:
      return use([&] { return Parts{G(), -power * E()}; });
    default:
      return use([&] {
        const double first = E(), erlang = first + E();
        return Parts{erlang / G(), power * E()};
      });
  }
}

template <class Real>
GPUSIM_INLINE Real assemble(const Law& law, Real factor, Real exponent) {
  return law.shift + law.scale * (law.family >= kLogNormal ? factor * exp(exponent) : factor);
}

GPUSIM_OUTLINE double draw_any(const Law& law, Generator& random) {
  for (;;) {
    Parts parts;
    with_family(law, random, [&](auto draw_parts) { parts = draw_parts(); });
    const double x = assemble(law, parts.factor, parts.exponent);
    if (!law.restricted) return x;
    if (x > law.ceiling) continue;
    if (law.tilt == 0 || exponential(random) > law.tilt * (law.anchor - x)) return x;
  }
}

GPUSIM_INLINE double draw(const Law& law, Generator& random) {
  if (law.family == kExponential && !law.restricted) {
    return law.shift + law.scale * exponential(random);
  }
  return draw_any(law, random);
}

}  // namespace gpusim
