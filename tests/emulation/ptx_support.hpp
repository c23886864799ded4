// Prepended to every translated module: PTX's types, the grid loop, address checks, and the
// instructions too long for one expression. Only C headers are used, as they compile at once.

#include <fenv.h>
#include <setjmp.h>

using pred = bool;
using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned int;
using u64 = unsigned long;
using u128 = unsigned __int128;
using s8 = signed char;
using s16 = short;
using s32 = int;
using s64 = long;
using s128 = __int128;
using b8 = u8;
using b16 = u16;
using b32 = u32;
using b64 = u64;
using f32 = float;
using f64 = double;

struct Dimensions {
  u32 x, y, z;
};

struct Region {
  u64 begin, end;
};

// The values are CUDA's error codes.
enum class Outcome { finished = 0, illegal_address = 700, misaligned = 716, trapped = 719 };

// One launch runs at a time, one thread after another, so their state can be global.
static Dimensions tid, ntid, ctaid, nctaid;
static bool carry;
static u64 cycles;
u64 most_cycles;
static jmp_buf thread_end;
static Outcome outcome;
static u64 stack_top;
static const Region* allocations;  // Both lists end with an empty region.
static const Region* tables;

[[noreturn]] static void stop(Outcome reason) {
  outcome = reason;
  _longjmp(thread_end, 1);
}

// Without this, a host pointer passed by mistake would work here and fail on a real device.
// It needs a frame of its own, to mark the bottom of the stack.
[[gnu::noinline]] static u64 checked(u64 address, u64 size) {
  if (address & (size - 1)) stop(Outcome::misaligned);
  if (address >= (u64)__builtin_frame_address(0) && address < stack_top) return address;
  for (const Region* region = tables; region->end; ++region)
    if (address >= region->begin && address <= region->end - size) return address;
  for (const Region* region = allocations; region->end; ++region)
    if (address >= region->begin && address <= region->end - size) return address;
  stop(Outcome::illegal_address);
}

static bool advance(Dimensions& index, const Dimensions& extent) {
  if (++index.x < extent.x) return true;
  index.x = 0;
  if (++index.y < extent.y) return true;
  index.y = 0;
  return ++index.z < extent.z;
}

static Outcome run_grid(void (*thread)(void**), void** arguments, const Dimensions* shape,
                        const Region* device_memory, const Region* module_tables) {
  nctaid = shape[0];
  ntid = shape[1];
  allocations = device_memory;
  tables = module_tables;
  stack_top = (u64)__builtin_frame_address(0);
  outcome = Outcome::finished;
  ctaid = {}, most_cycles = 0;
  do {
    tid = {};
    do {
      const u64 began = cycles;
      if (!_setjmp(thread_end)) thread(arguments);
      if (cycles - began > most_cycles) most_cycles = cycles - began;
      if (outcome != Outcome::finished) return outcome;
    } while (advance(tid, ntid));
  } while (advance(ctaid, nctaid));
  return outcome;
}

template <class T>
constexpr int bit_count = 8 * sizeof(T);

template <class T>
constexpr bool is_signed = T(-1) < 0;

static f32 flush_subnormal(f32 x) {
  return __builtin_fabsf(x) < __FLT_MIN__ ? __builtin_copysignf(0, x) : x;
}

// Ignores a NaN, and puts -0 below +0.
template <class T>
static T float_min(T a, T b) {
  if (a == b) return __builtin_signbit(a) ? a : b;
  return a < b || b != b ? a : b;
}

template <class T>
static T directed_sum(int direction, T a, T b) {
  volatile T left = a, right = b;  // Pins the addition between the two changes of mode.
  fesetround(direction);
  volatile T sum = left + right;
  fesetround(FE_TONEAREST);
  return sum;
}

// Converts an already rounded value. NaN gives the top bit if either type has 64 bits, else 0.
template <class Integer, class Float>
static Integer saturate(f64 x) {
  constexpr u64 top_bit = 1ul << (bit_count<Integer> - 1);
  constexpr Integer lowest = is_signed<Integer> ? Integer(top_bit) : 0;
  constexpr Integer highest = Integer(~lowest);
  if (x != x) return sizeof(Integer) == 8 || sizeof(Float) == 8 ? Integer(top_bit) : 0;
  return x <= f64(lowest) ? lowest : x >= f64(highest) ? highest : Integer(x);
}

// A GPU never faults on division, whereas x86 does for a zero divisor and for lowest / -1.
template <class T>
static T quotient(T a, T b) {
  if (b == 0) return T(-1);
  return is_signed<T> && b == T(-1) ? T(-a) : T(a / b);
}

template <class T>
static T modulo(T a, T b) {
  return a - quotient(a, b) * b;
}

static int highest_bit(u64 x) { return x ? 63 - __builtin_clzl(x) : -1; }

template <class T>
static T reverse_bits(T x) {
  T reversed = 0;
  for (int i = 0; i < bit_count<T>; ++i) reversed = reversed << 1 | (x >> i & 1);
  return reversed;
}

// Each nibble of the selector picks one of eight bytes; its top bit asks for that byte's sign.
static u32 permute_bytes(u32 low, u32 high, u32 selector) {
  u32 result = 0;
  for (int i = 0; i < 4; ++i, selector >>= 4) {
    u8 byte = (u64(high) << 32 | low) >> 8 * (selector & 7);
    if (selector & 8) byte = s8(byte) >> 7;
    result |= u32(byte) << 8 * i;
  }
  return result;
}

static u32 look_up_bits(u32 a, u32 b, u32 c, u32 truth_table) {
  u32 result = 0;
  for (int row = 0; row < 8; ++row)
    if (truth_table >> row & 1)
      result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
  return result;
}

template <class T>
static T extract_field(T x, int start, int length) {
  if (length == 0) return 0;
  s128 field = s128(x) >> (start < 64 ? start : 64);
  if (length >= 64) return T(field);
  u64 at_top = u64(field) << (64 - length);
  return is_signed<T> ? T(s64(at_top) >> (64 - length)) : T(at_top >> (64 - length));
}

template <class T>
static T insert_field(T field, T x, int start, int length) {
  if (start >= bit_count<T>) return x;
  u64 mask = (length < 64 ? (1ul << length) - 1 : ~0ul) << start;
  return T((x & ~mask) | (u64(field) << start & mask));
}
