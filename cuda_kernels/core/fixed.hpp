// Parameters that NVRTC may be told beforehand. A long job is compiled for its own values of them,
// so that loops unroll and unused code goes. No bit of a result changes.
#pragma once

#include "portable.hpp"

namespace gpusim {

// Python finds their values in the packed parameters. The last is the device's own.
enum Trait { kServers, kFamily, kRestricted, kCensus, kHeavyTailed, kSlowDoubles };

// For each trait, bit v is set if some field has the value v. With no bit set, any value may occur.
#ifdef GPUSIM_TRAITS
#define GPUSIM_INLINE_IF_FIXED GPUSIM_INLINE
constexpr bool kIsSpecialised = true;
#else
#define GPUSIM_INLINE_IF_FIXED GPUSIM_OUTLINE
#define GPUSIM_TRAITS
constexpr bool kIsSpecialised = false;
#endif
constexpr u64 kTraitValues[kSlowDoubles + 1] = {GPUSIM_TRAITS};

constexpr i64 lowest_bit(u64 bits) { return bits & 1 ? 0 : 1 + lowest_bit(bits >> 1); }

// It reads as an i64.
template <Trait kTrait>
class Fixed {
  static constexpr u64 kValues = kTraitValues[kTrait];

 public:
  static constexpr i64 kKnown = kValues && !(kValues & (kValues - 1)) ? lowest_bit(kValues) : -1;

  GPUSIM_INLINE operator i64() const { return kKnown < 0 ? value_ : kKnown; }

  // Calls use(value), with a constant in each case that may occur.
  template <u64 kCases = kValues, class Use>
  GPUSIM_INLINE auto visit(Use use) const {
    if constexpr (kCases == 0) {
      return use(value_);
    } else {
      constexpr i64 kFirst = lowest_bit(kCases);
      if constexpr (constexpr u64 kOthers = kCases & (kCases - 1); kOthers != 0) {
        if (value_ != kFirst) return visit<kOthers>(use);
      }
      return use(kFirst);
    }
  }

 private:
  i64 value_;
};

}  // namespace gpusim
