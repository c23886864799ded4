// A kernel's parameters are one block of bytes: a struct, followed by the arrays that it refers to.
// Python reads the struct declarations from these headers to pack it (gpusim/backends/layout.py),
// so a parameter struct holds only fields, one to a line: double, i64, u64, Array or such a struct.
#pragma once

#include "portable.hpp"

namespace gpusim {

// Found by its distance from this very field, so the block works at any address on any device.
// It follows that a struct holding an Array is passed by reference and never copied.
template <class T>
class Array {
 public:
  Array(const Array&) = delete;

  GPUSIM_INLINE i64 size() const { return size_; }
  GPUSIM_INLINE const T* begin() const {
    return reinterpret_cast<const T*>(reinterpret_cast<u64>(this) + distance_);
  }
  GPUSIM_INLINE const T* end() const { return begin() + size_; }
  GPUSIM_INLINE const T& operator[](i64 i) const { return begin()[i]; }

 private:
  u64 distance_;
  i64 size_;
};

}  // namespace gpusim
