// Arbitrary arithmetic that is defined in C++, so NVRTC and g++ must agree on it bit for bit.

#ifdef __CUDACC_RTC__
#define NOINLINE __noinline__
#else
#include <math.h>
#define NOINLINE
#endif

using u64 = unsigned long long;
using s64 = long long;

struct alignas(16) Pair {
  double x, y;
};

struct Mixed {
  signed char tiny;
  short small;
  int medium;
  double real;
};

inline constexpr double weights[] = {0.5, -1.25, 3e100, 0x1p-1060, 7};
inline constexpr short steps[] = {-3, 500, -32768, 0, 0};

NOINLINE Mixed shuffle(Mixed m, int* counter) {
  ++*counter;
  return {(signed char)m.medium, short(m.tiny * 3), m.small - m.tiny, m.real / 3};
}

NOINLINE u64 digit_sum(u64 n) { return n < 10 ? n : 3 * digit_sum(n / 10) ^ n % 10; }

inline u64 choose(u64 a, u64 b) {
  switch (a % 11) {
    case 0:
      return a / (b | 1);
    case 1:
      return a % (b | 1);
    case 2:
      return s64(a) / (s64(b >> 40) + 1);
    case 3:
      return int(a) % (int(b >> 50) + 1);
    case 4:
      return a << 23 | a >> 41;
    case 5:
      return s64(a) >> (b & 63);
    case 6:
      return unsigned(a) / 7;
    case 7:
      return s64(int(a)) * int(b);
    case 8:
      return (unsigned char)a * (unsigned short)(b >> 9);
    case 9:
      return s64(a) < s64(b) ? a : b;
    default:
      return ~a & b;
  }
}

inline void compute(const Pair* reals, const u64* integers, u64* out) {
  const auto [x, y] = *reals;
  const u64 a = integers[0], b = integers[1];
  auto put = [&](double value) { *out++ = value != value ? 1 : __builtin_bit_cast(u64, value); };

  put(x * y + x);
  put(fma(x, y, x));
  put(sqrt(fabs(x)) / y);
  put(1 / x - floor(y) * ceil(x));
  put(copysign(round(x), y));
  put(fmin(x, y) - fmax(y, 2.0));
  put(double(a) - double(s64(b)) + int(a));
  put(weights[a % 5] * steps[b % 5]);
  put(float(a) / float(b | 1));
  *out++ = fabs(x) < 1e9 ? s64(x) + int(x) : 0;
  *out++ = (x < y) + 2 * !(x >= y) + 4 * (x != y) + 8 * (x == y || a > b);
  *out++ = choose(a, b);
  *out++ = digit_sum(a);

  int counters[9] = {};
  for (int i = 0; i < 20; ++i) counters[(a >> i) % 9] += i;
  Mixed mixed = shuffle({(signed char)a, short(b), int(a >> 20), x}, &counters[b % 9]);
  put(mixed.real);
  *out++ = s64(mixed.tiny) + mixed.small + mixed.medium + counters[a % 9];
}

#ifdef __CUDACC_RTC__
extern "C" __global__ void run(const Pair* __restrict__ reals, const u64* integers, u64* out) {
  int i = blockIdx.x;
  compute(reals + i, integers + 2 * i, out + 16 * i);
}
#else
extern "C" void run(const Pair* reals, const u64* integers, u64* out, int count) {
  for (int i = 0; i < count; ++i) compute(reals + i, integers + 2 * i, out + 16 * i);
}
#endif
